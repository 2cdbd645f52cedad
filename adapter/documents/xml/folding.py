"""Points that are all spelled alike, read without a tree.

Nine tenths of a document are such points. Each run of them is folded into one, whose values are a
mark that no sender can guess. The parser and the schema judge that one for all, and the reader puts
the run back where it finds the mark. A reading counts only if it is sound and has found every mark.
"""

import re
import secrets
from functools import lru_cache
from itertools import compress, count, pairwise

from adapter.documents.xml.periods import NUMBERS, Points, counting

_MARKS = 10**6
# Of 17 digits, which the official schemas allow a price.
_FIRST_MARK = (10**10 + secrets.randbelow(8 * 10**10)) * _MARKS
_HEAD = 1 << 14
_PREFIX = r"(?:[A-Za-z_][\w.-]{0,30}:)?"
_BLANK = r"[ \t\r\n]*+"
# Only what every schema takes for a position and for a decimal.
_POSITION, _NUMBER = r"([1-9][0-9]{0,5}+)", r"(-?[0-9]{1,9}+(?:\.[0-9]{1,6}+)?+)"
_FIRST_POINT = re.compile(
    rf"<({_PREFIX}Point)>(?:\s*<({_PREFIX}[\w.]{{1,40}})>[^<]*</\2>){{2,5}}\s*</\1>|<Interval>",
    re.ASCII,
)
_LEGACY = ("<Interval>", '<Pos v="{}"/>', '<Qty v="{}"/>', "</Interval>")


class Folded:
    def __init__(self, data: bytes, runs: dict[int, list[list[str]]]) -> None:
        """Each run, by its mark, is a column of positions and then the columns of values."""
        self.data, self._runs = data, runs

    @property
    def is_unfolded(self) -> bool:
        return not self._runs

    def unfold(self, points: Points) -> Points:
        """The period as it was written, if this one stands for a run."""
        name, values = next(iter(points.columns.items()), ("", ()))
        if len(values) != 1 or not (run := self._runs.pop(values[0] // NUMBERS[name]["1"], None)):
            return points
        positions, *texts = run
        return points._replace(
            positions=None if positions == counting(len(positions)) else [*map(int, positions)],
            columns={
                name: tuple(map(NUMBERS[name].__getitem__, column))
                for name, column in zip(points.columns, texts, strict=True)
            },
        )


def _pieces(text: str) -> tuple[str, ...]:
    """How the first point is spelled, with `{}` for each number. Blanks may part the pieces."""
    if not (first := _FIRST_POINT.search(text, 0, _HEAD)):
        return ()
    if not first[1]:
        return _LEGACY
    names = re.findall(r"<([^/>]+)>", first[0])[1:]
    return f"<{first[1]}>", *(f"<{name}>{{}}</{name}>" for name in names), f"</{first[1]}>"


@lru_cache(maxsize=32)
def _pattern(pieces: tuple[str, ...]) -> re.Pattern[str]:
    spelled = "".join(re.escape(piece).replace("/>", " ?+/>") + _BLANK for piece in pieces)
    hole = re.escape("{}")
    return re.compile(spelled.replace(hole, _POSITION, 1).replace(hole, _NUMBER))


def fold(data: bytes) -> Folded | None:
    """None where there are no points, or some are spelled otherwise than the first."""
    text = data.decode("latin-1")
    if not (pieces := _pieces(text)):
        return None
    # For each point, what stands before it and then its numbers. Within a run nothing does.
    parts, width = _pattern(pieces).split(text), len(pieces) - 1
    between = parts[::width]
    starts = list(compress(count(0, width), between))
    others = list(filter(None, between))
    if not (between[0] and between[-1]) or any(pieces[0] in one for one in others):
        return None
    runs = {
        mark: [parts[start + column : end : width] for column in range(1, width)]
        for mark, (start, end) in enumerate(pairwise(starts), _FIRST_MARK)
    }
    point = "".join(pieces).replace("{}", "1", 1).replace("{}", "{0}")
    kept = "".join(before + point.format(mark) for before, mark in zip(others, runs, strict=False))
    return Folded((kept + others[-1]).encode("latin-1"), runs) if runs else None
