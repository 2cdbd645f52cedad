"""Every cell that is neither a field nor a value: it is understood, warned of, or refused."""

import re
from collections.abc import Iterator, Mapping, Sequence
from datetime import date, datetime

from adapter.core.values.calendar import Interval
from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Faults
from adapter.core.values.messages import Reason, TimeSeries
from adapter.documents.tables import headings, labels
from adapter.documents.tables.bearing import (
    DIRECTION,
    EXPORT,
    IMPORT,
    bearing_of,
    other_currency,
    with_zone_codes,
)
from adapter.documents.tables.cells import Cell, Note, cell_name, filled, shown, text_of
from adapter.documents.tables.measures import MOMENT
from adapter.documents.tables.outline import Outline
from adapter.documents.tables.times import dates_in
from adapter.documents.tables.timing import weekdays_in
from adapter.documents.tables.zones import without_zones

MAX_WARNINGS, MAX_CHARACTERS = 20, 2000
_HARMLESS = re.compile(
    r"(?i)\b(contact|phone|tel|mobile|fax|e-?mail|name|company|author|user|desk|address|ref"
    r"|reference|comments?|notes?|remarks?|portfolio|book|template|page|signature|signed|checked"
    r"|approved|exported|created|generated|printed|prepared|saved|sent"
    r"|updated|modified|issued|as of|deadline)\b"
)
_OF_DELIVERY = re.compile(r"(?i)\b(?:for|für|delivery(?: day| date)?|liefertag):? ([\d./-]{8,10})")
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_MONTH = (
    "Jan(?:uary?)?|Feb(?:ruary?)?|Mar(?:ch)?|Apr(?:il)?|May|June?|July?|Aug(?:ust)?"
    "|Sep(?:tember)?|Oct(?:ober)?|Nov(?:ember)?|Dec(?:ember)?"
)
_DAY_AND_MONTH = re.compile(
    rf"\b(?:(\d\d?)(?:st|nd|rd|th|\.)? ({_MONTH})|({_MONTH}) (\d\d?)(?:st|nd|rd|th)?)\b"
)
# Labels in other languages, and for what has no field. Beside a value they state a term.
_TERMS = re.compile(
    r"(?i)(zeitzone|időzóna|fus orar|einheit|unitate|mértékegység|jedinica|währung|richtung|flow"
    r"|side|irány|direcție|smjer|egység|pénznem|oszthat\w+|buy ?/ ?sell)\W*"
)
_LIKE_DATA = re.compile(
    r"(?i)[+-]?\d.*|[+x-]|[a-z]\d\d|y|n|yes|no|true|false|ja|nein|igen|nem|da|nu|ne"
)
_FROM_SOFTWARE = re.compile(r"(?i)\bexport (from|of|date|time)\b")
_BACKWARDS = re.compile(r"\b([A-Z]{2}) ?(?:<+-{0,2}|<=|\u2190) ?([A-Z]{2})\b")
_SEPARATOR = re.compile(r"sep=.?")
_MW = re.compile(r"(?i)\b(MW|MAW|megawatts?)\b")


def country_of(area: str) -> str:
    return "BG" if area.startswith("10YCA-BULG") else area[3:5] if area.startswith("10Y") else ""


class Remainder:
    """`series` has each by the column of its MW. `home` is the receiver's area, if known."""

    def __init__(
        self,
        outline: Outline,
        series: Mapping[int, TimeSeries],
        period: Interval,
        priced: bool,
        home: str,
        faults: Faults,
    ) -> None:
        self._outline, self._series, self._period = outline, series, period
        self._priced, self._home, self._faults = priced, home, faults
        self._column_headings = outline.column_headings()
        self._warnings: list[Reason] = []
        self._judged: set[tuple[str, int | None]] = set()

    def warnings(self, notes: Sequence[Note], summed: Sequence[int]) -> list[Reason]:
        """Adds what is refused to the faults. The `summed` columns hold totals."""
        outline = self._outline
        for row in (*outline.headings, *outline.footnotes):
            self._aside(row)
        for row, column, cell in self._strays(summed):
            self._words(f"Cell {cell_name(row, column)}", cell)
        for note in notes:
            self._words(note.where, note.text, warn=not note.quiet)
        more = len(self._warnings) - MAX_WARNINGS
        rest = [Reason(ReasonCode.INFORMATION, f"{more} more cells are left out.")] * (more > 0)
        return self._warnings[:MAX_WARNINGS] + rest

    def _strays(self, summed: Sequence[int]) -> Iterator[tuple[int, int, Cell]]:
        outline, rows = self._outline, self._outline.rows
        yield from (one for one in outline.remarks if not labels.is_remark(one[2]))

        for row, at in outline.header.values():
            beside = (n for n in filled(rows[row]) if n > at and rows[row][n] != rows[row][at])
            yield from ((row, n, rows[row][n]) for n in beside)
        used = {n + k for n in self._series for k in range(1 + self._priced)}
        unused = [n for n in range(outline.first_column, len(rows[0])) if n not in used]
        for row in (step.number for step in outline.steps):
            yield from (
                (row, n, rows[row][n]) for n in unused if rows[row][n] != "" and n not in summed
            )
        for row in (*outline.totals, *outline.nameless):
            words = (
                n for n in filled(rows[row]) if not _LIKE_DATA.fullmatch(text_of(rows[row][n]))
            )
            yield from ((row, n, rows[row][n]) for n in words if not self._is_sum(row, n))

    def _is_sum(self, row: int, column: int) -> bool:
        """The label Total, or a formula beside it that has no stored value."""
        cells = self._outline.rows[row]
        named = any(map(labels.is_total, cells[: self._outline.first_column]))
        return named and (labels.is_total(cells[column]) or not isinstance(cells[column], str))

    def _aside(self, row: int) -> None:
        outline = self._outline
        cells, first = outline.rows[row], outline.first_column
        label = " ".join(text_of(cell) for cell in cells[:first]).strip()
        heads_columns, heads_time = row in self._column_headings, row in self._column_headings[-1:]
        if _TERMS.fullmatch(label) and not heads_time and any(cells[first:]):
            fault = f"Row {row + 1}: {shown(label)} bears on the values, and is not understood"
            self._faults.add(
                ReasonCode.UNREADABLE, f"{fault}; use a template's label, or remove the row."
            )
        for column in filled(cells):
            cell, where = cells[column], f"Cell {cell_name(row, column)}"
            if row > outline.steps[0].number and self._is_sum(row, column):
                continue
            if column < first and heads_time:
                self._heading(where, cell, "time", certain=False)
            elif column < first or labels.is_total(cell) or labels.is_remark(cell):
                if not (labels.is_total(cell) or labels.is_remark(cell)):
                    self._words(where, cell)
            elif _LIKE_DATA.fullmatch(text_of(cell)) and not self._may_be_data(label, column, cell):
                self._faults.add(
                    ReasonCode.UNREADABLE,
                    f"{where}: it is {shown(cell)}, but {shown(label) if label else 'its row'} "
                    "has no known meaning, and could bear on the values; rename or remove the row.",
                )
            elif heads_columns and column in self._series:
                says_mw = "unit" in outline.fields or any(
                    _MW.search(text_of(c)) for c in outline.above(column)
                )
                self._heading(where, cell, "quantity", says_mw, column)
            elif heads_columns and self._priced and labels.is_price(cell):
                self._heading(where, cell, "price", certain=False)
            elif not heads_columns or all(
                headings.strange_words(cell, k) for k in ("quantity", "price")
            ):
                self._words(where, cell, column, dated=not _HARMLESS.search(label))

    def _may_be_data(self, label: str, column: int, cell: Cell) -> bool:
        own = self._series.get(column)
        return bool(
            _HARMLESS.search(label)
            or (own and text_of(cell) == own.id)
            or (not label and dates_in(text_of(cell)))
        )

    def _heading(
        self, where: str, cell: Cell, kind: str, certain: bool, column: int | None = None
    ) -> None:
        """If the column's meaning is `certain` from elsewhere, a strange word may be a name."""
        text = text_of(cell)
        counted = kind != "time" and re.search(r"%|\d[.,]\d|\d\d0|\b10\b", text)
        strange, altered = headings.strange_words(cell, kind), headings.has_arithmetic(cell, kind)
        if kind == "time":
            self._check_day(where, cell)
        altered = altered or bool(kind == "price" and other_currency(text))
        if certain and (strange or counted) and not altered:
            self._words(where, cell, column)
        elif strange or counted or altered:
            expected = {"time": labels.TIME, "quantity": labels.QUANTITY, "price": labels.PRICE}[
                kind
            ]
            code = {
                "time": ReasonCode.INTERVAL,
                "quantity": ReasonCode.QUANTITY,
                "price": ReasonCode.MARKET_RULE,
            }[kind]
            self._faults.add(
                code, f"{where}: {shown(cell)} is not understood; expected {expected}."
            )

    def _words(
        self,
        where: str,
        cell: Cell,
        column: int | None = None,
        dated: bool = True,
        warn: bool = True,
    ) -> None:
        text = text_of(cell)
        if _SEPARATOR.fullmatch(text):
            return
        if len(text) > MAX_CHARACTERS:
            limit = f"more than {MAX_CHARACTERS:,} characters, the limit"
            self._faults.add(ReasonCode.UNREADABLE, f"{where}: it has {limit}.")
            return
        if (text, column) not in self._judged:
            self._judged.add((text, column))
            if bearing := bearing_of(text, self._priced):
                fault = f"{where} speaks of {bearing.words}; expected {bearing.expected}."
                self._faults.add(bearing.code, fault)
            self._check_direction(where, text, column)
            if dated:
                self._check_day(where, cell)
        if warn and re.search(r"[^\W_]", without_zones(text)):
            self._warnings.append(
                Reason(ReasonCode.INFORMATION, f"{where}, {shown(cell)}, is left out.")
            )

    def _check_day(self, where: str, cell: Cell) -> None:
        """A title may well say when the file was made."""
        text, period = text_of(cell), self._period
        if isinstance(cell, datetime) and cell.time().isoformat() > "00:00:00":
            return
        if _HARMLESS.search(text):
            text = " ".join(_OF_DELIVERY.findall(text))
        text = MOMENT.sub(" ", re.sub(r"(?<=[\dT ])\d\d?:\d\d", lambda t: f"{t[0]} utc", text))
        days: set[date] = set(period.days())
        wrong = any(days.isdisjoint(meanings) for meanings in dates_in(text))
        named = {
            (int(a or b), _MONTHS.index((m or n)[:3].lower()) + 1)
            for a, m, n, b in _DAY_AND_MONTH.findall(text)
        }
        wrong = wrong or not named <= {(day.day, day.month) for day in days}
        if wrong or not weekdays_in(text) <= {day.weekday() for day in days}:
            self._faults.add(
                ReasonCode.INTERVAL,
                f"{where}: it is {shown(cell)}, but the table is for {period.local()}.",
            )

    def _check_direction(self, where: str, text: str, column: int | None) -> None:
        """Above a series it speaks of that one; elsewhere, of at least one."""
        own = self._series.get(column) if column is not None else None
        series = [own] if own else list(self._series.values())
        ways = {_way(one) for one in series}
        for found in DIRECTION.finditer(_BACKWARDS.sub(r"\2->\1", with_zone_codes(text))):
            way = found["out"], found["into"]
            # In a title, HU-HR may be the name of the border.
            either = {way[::-1]} if not own and found["arrow"] in "-/\u2013" else set()
            if any(set(way) & set(one) for one in ways) and ways.isdisjoint({way, *either}):
                self._faults.add(
                    ReasonCode.AREA, f"{where}: it says {found[0]}, but the areas say otherwise."
                )
        text = _FROM_SOFTWARE.sub("", text)
        for word, side in (EXPORT, "out_area"), (IMPORT, "in_area"):
            said = word.search(text)
            if said and self._home and all(getattr(one, side) != self._home for one in series):
                fault = f"{where}: it says {said[0]}, but for {self._home} the areas say otherwise."
                self._faults.add(ReasonCode.AREA, fault)


def _way(series: TimeSeries) -> tuple[str, ...]:
    if series.out_area:
        return country_of(series.out_area), country_of(series.in_area)
    return tuple((series.auction or series.cai).split("-")[:2])
