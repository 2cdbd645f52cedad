"""Checking a table's leftover text: titles, column headings, footnotes, remarks and notes.

Text that is neither a field nor a value is refused if it could change what the values mean, or if
it contradicts the table's day or direction. Other text is left out with a warning.

The table comes as an `Outline`, which sorts its rows into parts: the `header` of the document, the
`fields` of the series, `headings`, the rows of values (`steps`), `totals` and `footnotes`. Labels
and times stand to the left of `first_column`.

Part of the frozen reader of releases 0.1.0 to 0.2.1: never change what it does.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from datetime import date, datetime

from adapter.core.values.calendar import Interval
from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Faults
from adapter.core.values.messages import Reason, TimeSeries
from adapter.service.old_releases.tables import headings, labels
from adapter.service.old_releases.tables.bearing import (
    DIRECTION,
    EXPORT,
    IMPORT,
    bearing_of,
    other_currency,
    with_zone_codes,
)
from adapter.service.old_releases.tables.cells import Cell, Note, cell_name, filled, shown, text_of
from adapter.service.old_releases.tables.measures import MOMENT
from adapter.service.old_releases.tables.outline import Outline
from adapter.service.old_releases.tables.times import dates_in
from adapter.service.old_releases.tables.timing import weekdays_in
from adapter.service.old_releases.tables.zones import without_zones

MAX_WARNINGS, MAX_CHARACTERS = 20, 2000
# Words that show a text to be about the file or its author, and not about the values.
_HARMLESS = re.compile(
    r"(?i)\b(contact|phone|tel|mobile|fax|e-?mail|name|company|author|user|desk|address|ref"
    r"|reference|comments?|notes?|remarks?|portfolio|book|template|page|signature|signed|checked"
    r"|approved|exported|created|generated|printed|prepared|saved|sent"
    r"|updated|modified|issued|as of|deadline)\b"
)
# A date that is marked as the delivery day, as in "for 12.01.2027".
_OF_DELIVERY = re.compile(r"(?i)\b(?:for|für|delivery(?: day| date)?|liefertag):? ([\d./-]{8,10})")
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_MONTH = (
    "Jan(?:uary?)?|Feb(?:ruary?)?|Mar(?:ch)?|Apr(?:il)?|May|June?|July?|Aug(?:ust)?"
    "|Sep(?:tember)?|Oct(?:ober)?|Nov(?:ember)?|Dec(?:ember)?"
)
# "12th Jan" or "January 12". The groups are the day and month, or else the month and day.
_DAY_AND_MONTH = re.compile(
    rf"\b(?:(\d\d?)(?:st|nd|rd|th|\.)? ({_MONTH})|({_MONTH}) (\d\d?)(?:st|nd|rd|th)?)\b"
)
# Labels for zone, unit, currency, direction or divisibility that the reader does not read, mostly
# in other languages. A row with such a label would change the meaning of the values.
_TERMS = re.compile(
    r"(?i)(zeitzone|időzóna|fus orar|einheit|unitate|mértékegység|jedinica|währung|richtung|flow"
    r"|side|irány|direcție|smjer|egység|pénznem|oszthat\w+|buy ?/ ?sell)\W*"
)
# A number, a code, a tick, or a yes or no.
_LIKE_DATA = re.compile(
    r"(?i)[+-]?\d.*|[+x-]|[a-z]\d\d|y|n|yes|no|true|false|ja|nein|igen|nem|da|nu|ne"
)
# Here "export" means that software wrote the file, and is no direction of trade.
_FROM_SOFTWARE = re.compile(r"(?i)\bexport (from|of|date|time)\b")
# A direction that is written from right to left, as in "HR <- HU".
_BACKWARDS = re.compile(r"\b([A-Z]{2}) ?(?:<+-{0,2}|<=|\u2190) ?([A-Z]{2})\b")
# The first line by which a CSV file tells Excel its delimiter.
_SEPARATOR = re.compile(r"sep=.?")
_MW = re.compile(r"(?i)\b(MW|MAW|megawatts?)\b")


def country_of(area: str) -> str:
    """Return the country code that follows "10Y" in an area's EIC, or "". Bulgaria's has "CA"."""
    return "BG" if area.startswith("10YCA-BULG") else area[3:5] if area.startswith("10Y") else ""


class Remainder:
    """Checks the leftover text of one table.

    `series` holds each series by the column of its MW. `priced` means a table of bids. `home` is
    the receiver's area, if known.
    """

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
        # The texts that have been checked, each with its column, so that none is refused twice.
        self._judged: set[tuple[str, int | None]] = set()

    def warnings(self, notes: Sequence[Note], summed: Sequence[int]) -> list[Reason]:
        """Check all leftover text, add the faults, and return the warnings.

        `notes` are texts from outside the cells, such as comments. `summed` are the columns that
        hold totals.
        """
        outline = self._outline
        for row in (*outline.headings, *outline.footnotes):
            self._aside(row)
        for row, column, cell in self._strays(summed):
            self._words(f"Cell {cell_name(row, column)}", cell)
        for note in notes:
            self._words(note.where, note.text, warn=not note.quiet)
        more = len(self._warnings) - MAX_WARNINGS
        # One last warning counts those beyond the limit. If there are none, the list is multiplied
        # by False, which empties it.
        rest = [Reason(ReasonCode.INFORMATION, f"{more} more cells are left out.")] * (more > 0)
        return self._warnings[:MAX_WARNINGS] + rest

    def _strays(self, summed: Sequence[int]) -> Iterator[tuple[int, int, Cell]]:
        """Yield the row, column and cell of leftover text outside the headings and footnotes."""
        outline, rows = self._outline, self._outline.rows
        # Remarks, each as (row, column, cell), except for the heading of their column.
        yield from (remark for remark in outline.remarks if not labels.is_remark(remark[2]))
        # Cells to the right of a header row's value (which is in column `at`) that differ from it.
        for row, at in outline.header.values():
            beside = (n for n in filled(rows[row]) if n > at and rows[row][n] != rows[row][at])
            yield from ((row, n, rows[row][n]) for n in beside)
        # Cells in the rows of values that belong to no series. A series uses its column of MW and,
        # if `_priced` (which counts as 1), also the next one, which holds its price.
        used = {n + k for n in self._series for k in range(1 + self._priced)}
        unused = [n for n in range(outline.first_column, len(rows[0])) if n not in used]
        for row in (step.number for step in outline.steps):
            yield from (
                (row, n, rows[row][n]) for n in unused if rows[row][n] != "" and n not in summed
            )
        # Words in the rows of totals, and in rows of numbers that have no label (`nameless`).
        for row in (*outline.totals, *outline.nameless):
            words = (
                n for n in filled(rows[row]) if not _LIKE_DATA.fullmatch(text_of(rows[row][n]))
            )
            yield from ((row, n, rows[row][n]) for n in words if not self._is_sum(row, n))

    def _is_sum(self, row: int, column: int) -> bool:
        """Whether the row is labelled Total, and the cell is that label or is not text."""
        cells = self._outline.rows[row]
        named = any(map(labels.is_total, cells[: self._outline.first_column]))
        return named and (labels.is_total(cells[column]) or not isinstance(cells[column], str))

    def _aside(self, row: int) -> None:
        """Check each cell of a row that is a title, a row of column headings or a footnote."""
        outline = self._outline
        cells, first = outline.rows[row], outline.first_column
        label = " ".join(text_of(cell) for cell in cells[:first]).strip()
        # Only the lowest row of column headings heads the times.
        heads_columns, heads_time = row in self._column_headings, row in self._column_headings[-1:]
        if _TERMS.fullmatch(label) and not heads_time and any(cells[first:]):
            fault = f"Row {row + 1}: {shown(label)} bears on the values, and is not understood"
            self._faults.add(
                ReasonCode.UNREADABLE, f"{fault}; use a template's label, or remove the row."
            )
        for column in filled(cells):
            cell, where = cells[column], f"Cell {cell_name(row, column)}"
            # In a row of totals below the values, the label and the numbers need no check here.
            if row > outline.steps[0].number and self._is_sum(row, column):
                continue
            if column < first and heads_time:
                self._heading(where, cell, "time", certain=False)
            elif column < first or labels.is_total(cell) or labels.is_remark(cell):
                # "Total" and "Remarks" pass anywhere. Any other label is free text.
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
                # The cell is a title, a footnote, or a heading that suits neither a column of MW
                # nor one of prices. A date in it is not checked if the row has a label such as
                # "Created".
                self._words(where, cell, column, dated=not _HARMLESS.search(label))

    def _may_be_data(self, label: str, column: int, cell: Cell) -> bool:
        """Whether a cell that looks like data is harmless, as a phone number or a date is."""
        own = self._series.get(column)
        return bool(
            _HARMLESS.search(label)
            or (own and text_of(cell) == own.id)
            or (not label and dates_in(text_of(cell)))
        )

    def _heading(
        self, where: str, cell: Cell, kind: str, certain: bool, column: int | None = None
    ) -> None:
        """Check the heading of a column whose `kind` is "time", "quantity" or "price".

        `certain` says that the column's unit is stated. An unknown word may then be a mere name,
        and is checked as free text instead of being refused.
        """
        text = text_of(cell)
        # A percent sign or a number such as 0.1, 10 or 1000 may scale the values.
        may_be_factor = kind != "time" and re.search(r"%|\d[.,]\d|\d\d0|\b10\b", text)
        unknown_words, changes_meaning = (
            headings.strange_words(cell, kind),
            headings.has_arithmetic(cell, kind),
        )
        if kind == "time":
            self._check_day(where, cell)
        changes_meaning = changes_meaning or bool(kind == "price" and other_currency(text))
        if certain and (unknown_words or may_be_factor) and not changes_meaning:
            self._words(where, cell, column)
        elif unknown_words or may_be_factor or changes_meaning:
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
        """Check free text for unsupported terms, a wrong direction and, if `dated`, a wrong day.

        `column` is the column that the text stands in, if it may be about that series alone. With
        `warn`, also warn that the text is left out.
        """
        text = text_of(cell)
        if _SEPARATOR.fullmatch(text):
            return
        if len(text) > MAX_CHARACTERS:
            limit = f"more than {MAX_CHARACTERS:,} characters, the limit"
            self._faults.add(ReasonCode.UNREADABLE, f"{where}: it has {limit}.")
            return
        if (text, column) not in self._judged:
            self._judged.add((text, column))
            # A term that would change what the values mean, such as another unit.
            if term := bearing_of(text, self._priced):
                fault = f"{where} speaks of {term.words}; expected {term.expected}."
                self._faults.add(term.code, fault)
            self._check_direction(where, text, column)
            if dated:
                self._check_day(where, cell)
        # A time zone's name is read elsewhere, and so is not "left out". Warn only if the rest of
        # the text has a letter or a digit.
        if warn and re.search(r"[^\W_]", without_zones(text)):
            self._warnings.append(
                Reason(ReasonCode.INFORMATION, f"{where}, {shown(cell)}, is left out.")
            )

    def _check_day(self, where: str, cell: Cell) -> None:
        """Add a fault if the cell names a date or weekday outside the table's period.

        A date that says when the file was made is passed over.
        """
        text, period = text_of(cell), self._period
        # A spreadsheet's date with a time after midnight is taken for the file's timestamp.
        if isinstance(cell, datetime) and cell.time().isoformat() > "00:00:00":
            return
        if _HARMLESS.search(text):
            # In a text such as "Created 11.01.2027 for 12.01.2027", only the delivery day counts.
            text = " ".join(_OF_DELIVERY.findall(text))
        # Remove timestamps such as "11.01.2027 14:30". MOMENT matches them only with a zone, so
        # " utc" is first added to each time that follows a digit, a "T" or a space.
        text = MOMENT.sub(" ", re.sub(r"(?<=[\dT ])\d\d?:\d\d", lambda t: f"{t[0]} utc", text))
        days: set[date] = set(period.days())
        # A date such as 01/02/2027 has several meanings, and is wrong only if none of them fits.
        wrong = any(days.isdisjoint(meanings) for meanings in dates_in(text))
        # Dates without a year, as in "12 Jan" or else "Jan 12".
        named = {
            (int(day or us_day), _MONTHS.index((month or us_month)[:3].lower()) + 1)
            for day, month, us_month, us_day in _DAY_AND_MONTH.findall(text)
        }
        # Each of these dates, and each weekday named, must occur in the period (`<=` is "subset").
        wrong = wrong or not named <= {(day.day, day.month) for day in days}
        if wrong or not weekdays_in(text) <= {day.weekday() for day in days}:
            self._faults.add(
                ReasonCode.INTERVAL,
                f"{where}: it is {shown(cell)}, but the table is for {period.local()}.",
            )

    def _check_direction(self, where: str, text: str, column: int | None) -> None:
        """Add a fault if the text names a direction that contradicts the series.

        Text above a series must fit that series. Text elsewhere must fit at least one.
        """
        own = self._series.get(column) if column is not None else None
        series = [own] if own else list(self._series.values())
        directions = {_way(trade) for trade in series}
        # Countries' names are first replaced with their codes, and "HR <- HU" with "HU->HR".
        for found in DIRECTION.finditer(_BACKWARDS.sub(r"\2->\1", with_zone_codes(text))):
            direction = found["out"], found["into"]
            # In a title, HU-HR (with a hyphen, a slash or an en dash) may be the name of the
            # border, and so mean either direction.
            reverse = {direction[::-1]} if not own and found["arrow"] in "-/\u2013" else set()
            # Letters that name none of the series' countries are probably no direction at all.
            # Otherwise it is a fault if no series goes that way.
            if any(set(direction) & set(other) for other in directions) and directions.isdisjoint(
                {direction, *reverse}
            ):
                self._faults.add(
                    ReasonCode.AREA, f"{where}: it says {found[0]}, but the areas say otherwise."
                )
        text = _FROM_SOFTWARE.sub("", text)
        # "Export" needs a series that leaves the home area, and "import" one that enters it.
        for word, side in (EXPORT, "out_area"), (IMPORT, "in_area"):
            mention = word.search(text)
            if (
                mention
                and self._home
                and all(getattr(trade, side) != self._home for trade in series)
            ):
                fault = (
                    f"{where}: it says {mention[0]}, but for {self._home} the areas say otherwise."
                )
                self._faults.add(ReasonCode.AREA, fault)


def _way(series: TimeSeries) -> tuple[str, ...]:
    """Return the series' out and in country, from its areas or else from its auction or CAI."""
    if series.out_area:
        return country_of(series.out_area), country_of(series.in_area)
    # An auction's id and a CAI both begin with the direction, as in "HU-HR-D-20270112".
    return tuple((series.auction or series.cai).split("-")[:2])
