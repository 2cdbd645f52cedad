"""A shortcut that reads a document's points with a regular expression instead of the XML parser.

Nine tenths of a document are points that are all spelled alike. `fold` replaces each run of
consecutive points with one placeholder point, whose values are a *mark*: a number that no sender
can guess. The parser and the schema check the placeholder on behalf of the whole run, and the
reader puts the run back where it finds the mark. Such a reading is used only if it has no fault and
every mark was found, since text that looks like points may stand in a comment or a signature.
"""

import re
import secrets
from functools import lru_cache
from itertools import compress, count, pairwise

from adapter.documents.xml.periods import NUMBERS, Points, consecutive_positions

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


class Folded:
    """A document with its runs of points taken out.

    `data` is the XML with the placeholders. `runs` holds the texts of each run by its mark: a
    column of positions, and then the columns of values.
    """

    def __init__(self, data: bytes, runs: dict[int, list[list[str]]]) -> None:
        self.data, self._runs = data, runs

    @property
    def is_unfolded(self) -> bool:
        """Whether every run has been put back."""
        return not self._runs

    def unfold(self, points: Points) -> Points:
        """Return the period with its real points if it holds a placeholder, or else unchanged."""
        # A placeholder is recognised only if it is the sole point of its period. Each of its
        # columns holds the mark, so the first will do.
        name, values = next(iter(points.columns.items()), ("", ()))
        if len(values) != 1:
            return points
        # `NUMBERS[name]` maps a text to the value that it is read as, which for a quantity is kW:
        # "1" gives 1000. Dividing by that factor gives back the number that was written.
        mark = values[0] // NUMBERS[name]["1"]
        if not (run := self._runs.pop(mark, None)):
            return points
        positions, *texts = run
        in_order = positions == consecutive_positions(len(positions))
        return points._replace(
            # None stands for 1, 2, 3 and so on.
            positions=None if in_order else [*map(int, positions)],
            columns={
                name: tuple(map(NUMBERS[name].__getitem__, column))
                for name, column in zip(points.columns, texts, strict=True)
            },
        )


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
    # The split gives `width` parts for each point: the markup before it, and then its numbers.
    # Within a run that markup is empty, so a run starts wherever it is not.
    parts, width = _pattern(pieces).split(text), len(pieces) - 1
    between = parts[::width]
    # The index in `parts` of each markup that is not empty. The last of them ends the last run.
    starts = list(compress(count(0, width), between))
    around_runs = list(filter(None, between))
    begins_and_ends_with_markup = between[0] and between[-1]
    # A point that is spelled otherwise has not matched, so its start tag is still in the markup.
    if not begins_and_ends_with_markup or any(pieces[0] in markup for markup in around_runs):
        return None
    runs = {
        mark: [parts[start + column : end : width] for column in range(1, width)]
        for mark, (start, end) in enumerate(pairwise(starts), _FIRST_MARK)
    }
    # The placeholder has position 1, and the mark for each of its values.
    placeholder = "".join(pieces).replace("{}", "1", 1).replace("{}", "{0}")
    kept = "".join(
        before + placeholder.format(mark) for before, mark in zip(around_runs, runs, strict=False)
    )
    return Folded((kept + around_runs[-1]).encode("latin-1"), runs) if runs else None
