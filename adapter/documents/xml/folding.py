"""A shortcut that reads a document's points with a regular expression instead of the XML parser.

Nine tenths of a document are points that are all spelled alike. `fold` replaces each run of
consecutive points with one placeholder point, whose values are a *mark*: a number that no sender
can guess. The parser and the schema check the placeholder on behalf of the whole run, and the
reader puts the run back where it finds the mark. Such a reading is used only if it has no fault and
every mark was found, since text that looks like points may stand in a comment or a signature.

Most runs differ only in their values. So a run that is read point by point leaves a *stencil*, with
which later runs that have the very same markup are read at once, in any document.
"""

import re
import secrets
from collections import deque
from collections.abc import Sequence
from functools import lru_cache, partial
from itertools import pairwise
from typing import Any, NamedTuple

from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Refusal
from adapter.documents.formats.values import Memo
from adapter.documents.xml.periods import NUMBERS, consecutive_positions

_ROOM_FOR_MARKS = 10**6
# Marks count up from this number: 11 random digits, and then 6 zeros to count in. The official
# schemas allow no more than these 17 digits in a price.
_FIRST_MARK = (10**10 + secrets.randbelow(8 * 10**10)) * _ROOM_FOR_MARKS
# The first point must lie this near to the start.
_SEARCHED_CHARACTERS = 1 << 14
# An optional namespace prefix, such as "ns1:".
_PREFIX = r"(?:[A-Za-z_][\w.-]{0,30}:)?"
_BLANK = r"[ \t\r\n]*+"
# The schema never sees the real numbers, so these match only what every schema accepts.
_POSITION, _NUMBER = r"([1-9][0-9]{0,5}+)", r"(-?[0-9]{1,9}+(?:\.[0-9]{1,6}+)?+)"
# A CIM point with two to five simple children, such as
# <Point><position>1</position><quantity>5</quantity></Point>, or the start of a legacy point.
_FIRST_POINT = re.compile(
    rf"<({_PREFIX}Point)>(?:\s*<({_PREFIX}[\w.]{{1,40}})>[^<]*</\2>){{2,5}}\s*</\1>|<Interval>",
    re.ASCII,
)
_LEGACY_PIECES = ("<Interval>", '<Pos v="{}"/>', '<Qty v="{}"/>', "</Interval>")
# A stencil takes time to compile, so a document or slice leaves few, and none for a long run.
_MAX_NEW_STENCILS, _MAX_STENCIL_VALUES, _MAX_STENCIL_CHARACTERS = 2, 400, 1 << 16
# So many are kept for each kind of point. Trying one that does not fit takes a few microseconds.
_MAX_STENCILS_KEPT = 4


def _read_plain_number(name: str, text: str) -> object:
    if not re.fullmatch(_NUMBER, text):
        raise Refusal(ReasonCode.QUANTITY, "a number is spelled in an unusual way")
    return NUMBERS[name][text]


# These are like `NUMBERS`, but refuse any text that the schema would have to judge.
_PLAIN_NUMBERS = {name: Memo(partial(_read_plain_number, name)) for name in NUMBERS}


class Run(NamedTuple):
    """Consecutive points that have been taken out of a document."""

    # None stands for 1, 2, 3 and so on.
    positions: list[int] | None
    # The texts of the points' values, by column. `columns` checks that they are numbers.
    texts: list[Sequence[str]]

    def columns(self, names: Sequence[str]) -> dict[str, tuple[Any, ...]]:
        """Return the values, given the name of each column."""
        return {
            name: tuple(map(_PLAIN_NUMBERS[name].__getitem__, texts))
            for name, texts in zip(names, self.texts, strict=True)
        }


class Folded(NamedTuple):
    """A document with its runs of points taken out."""

    # The XML with the placeholders.
    data: bytes
    # The runs by the text of their marks. The reader removes each run that it puts back.
    runs: dict[str, Run]

    @property
    def is_unfolded(self) -> bool:
        """Whether every run has been put back."""
        return not self.runs


class _Stencil:
    """The markup of one run, positions included, with a hole for each of its values."""

    def __init__(self, point: re.Pattern[str], text: str) -> None:
        """`text` is a run with the positions 1, 2, 3 and so on, whose points each match `point`."""
        self._width = point.groups - 1
        values = range(2, point.groups + 1)
        edges = [edge for found in point.finditer(text) for n in values for edge in found.span(n)]
        # Markup and holes alternate in this list.
        self._parts = [text[start:end] for start, end in pairwise([0, *edges, len(text)])]
        self._parts[1::2] = [""] * (len(edges) // 2)
        self._holes = _holes(tuple(map(len, self._parts[::2])), self._parts[2][0])

    def read(self, text: str, start: int) -> tuple[Run, int] | None:
        """Return the points at `start` and their end, or None unless they have this markup.

        A hole takes any short text. It is `Run.columns` that refuses all but plain numbers.
        """
        if not (found := self._holes.match(text, start)):
            return None
        # The pattern has only skipped the markup. Filling the holes and comparing the result with
        # the text is several times faster than having the pattern match it.
        parts = self._parts.copy()
        parts[1::2] = values = found.groups()
        if not text.startswith("".join(parts), start):
            return None
        texts: list[Sequence[str]] = [values[n :: self._width] for n in range(self._width)]
        return Run(None, texts), found.end()


@lru_cache(maxsize=32)
def _holes(markup_lengths: tuple[int, ...], after_value: str) -> re.Pattern[str]:
    """Return a pattern that skips markup of these lengths, with a group for each value between."""
    skips = (f".{{{length}}}+" for length in markup_lengths)
    return re.compile(f"([^{after_value}]{{1,20}}+)".join(skips), re.DOTALL)


@lru_cache(maxsize=16)
def _stencils_for(pieces: tuple[str, ...]) -> deque[_Stencil]:
    """Return the stencils that are kept for such points, newest first. All threads share them."""
    return deque(maxlen=_MAX_STENCILS_KEPT)


class _RunReader:
    """A reader of the runs in one text, whose points are spelled as `pieces` says."""

    def __init__(self, text: str, pieces: tuple[str, ...]) -> None:
        self._text, self._point = text, _pattern(pieces)
        # This matches the end tag of a point that no other point follows.
        self._last_tag = re.compile(f"{re.escape(pieces[-1])}(?!{_BLANK}{re.escape(pieces[0])})")
        self._last_tag_length = len(pieces[-1])
        self._stencils, self._new_stencils = _stencils_for(pieces), 0

    def read(self, start: int) -> tuple[Run, int] | None:
        """Return the run that begins at `start`, and its end. None if a point does not fit."""
        for stencil in self._stencils.copy():
            found = stencil.read(self._text, start)
            if found and self._last_tag.match(self._text, found[1] - self._last_tag_length):
                return found
        return self._read_each_point(start)

    def _read_each_point(self, start: int) -> tuple[Run, int] | None:
        if not (last_tag := self._last_tag.search(self._text, start)):
            return None
        text = self._text[start : last_tag.end()]
        # The split gives `width` parts for each point: the text before it, and then its numbers.
        parts, width = self._point.split(text), self._point.groups + 1
        if any(parts[::width]):
            return None
        positions = parts[1::width]
        in_order = positions == consecutive_positions(len(positions))
        run = Run(
            None if in_order else [*map(int, positions)],
            [parts[column::width] for column in range(2, width)],
        )
        is_short = (
            len(positions) * len(run.texts) <= _MAX_STENCIL_VALUES
            and len(text) <= _MAX_STENCIL_CHARACTERS
        )
        if in_order and is_short and self._new_stencils < _MAX_NEW_STENCILS:
            self._stencils.appendleft(_Stencil(self._point, text))
            self._new_stencils += 1
        return run, last_tag.end()


def _pieces(text: str) -> tuple[str, ...]:
    """Return the markup of the first point, piece by piece, with `{}` for each number.

    A document may have white space between the pieces. The result is empty if no point is found.
    """
    if not (first := _FIRST_POINT.search(text, 0, _SEARCHED_CHARACTERS)):
        return ()
    if not (point := first[1]):  # The element's name, which is captured only for CIM.
        return _LEGACY_PIECES
    _, *children = re.findall(r"<([^/>]+)>", first[0])  # The names in all start tags.
    return f"<{point}>", *(f"<{name}>{{}}</{name}>" for name in children), f"</{point}>"


@lru_cache(maxsize=32)
def _pattern(pieces: tuple[str, ...]) -> re.Pattern[str]:
    """Return the pattern for one point, with a group for its position and for each value."""
    # White space may follow each piece, and one blank may precede the "/>" of an empty element.
    spelled = "".join(re.escape(piece).replace("/>", " ?+/>") + _BLANK for piece in pieces)
    hole = re.escape("{}")
    return re.compile(spelled.replace(hole, _POSITION, 1).replace(hole, _NUMBER))


def fold(data: bytes) -> Folded | None:
    """Take the runs of points out of a document.

    Return None if there are no points, or if some are spelled otherwise than the first.
    """
    # Latin-1 maps each byte to one character and back, so the real encoding is preserved.
    text = data.decode("latin-1")
    if not (pieces := _pieces(text)):
        return None
    # The placeholder has position 1, and the mark for each of its values.
    placeholder = "".join(pieces).replace("{}", "1", 1)
    reader, end = _RunReader(text, pieces), 0
    kept: list[str] = []
    runs: dict[str, Run] = {}
    while (start := text.find(pieces[0], end)) >= 0:
        if not (found := reader.read(start)):
            return None
        mark = str(_FIRST_MARK + len(runs))
        kept += text[end:start], placeholder.replace("{}", mark)
        runs[mark], end = found
    return Folded("".join([*kept, text[end:]]).encode("latin-1"), runs) if runs else None
