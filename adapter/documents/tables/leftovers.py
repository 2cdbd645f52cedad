"""Checking a table's leftover text: titles, column headings, footnotes, remarks and notes.

Text that is neither a field nor a value is refused if it could change what the values mean, or if
it contradicts the table's day or direction. Other text is left out with a warning.

The table comes as an `Outline`, which sorts its rows into parts: the `header` of the document, the
`fields` of the series, `headings`, the rows of values (`steps`), `totals` and `footnotes`. Labels
and times stand to the left of `first_column`.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from datetime import date, datetime, time

from adapter.core.market.model.intraday_ids import is_continuous
from adapter.core.values.calendar import Interval
from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Faults
from adapter.core.values.messages import Reason, TimeSeries
from adapter.documents.tables import headings, labels
from adapter.documents.tables.cells import Cell, Note, cell_name, filled_columns, quoted, text_of
from adapter.documents.tables.directions import EXPORT, IMPORT, country_of, find_directions
from adapter.documents.tables.outline import Outline
from adapter.documents.tables.placing import weekdays_in
from adapter.documents.tables.times import TIMESTAMP, dates_in
from adapter.documents.tables.unsupported_terms import find_unsupported_term, other_currency
from adapter.documents.tables.zones import without_zones

# The limits on the warnings for one table, and on the length of one text.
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
_UNREAD_LABEL = re.compile(
    r"(?i)(zeitzone|időzóna|fus orar|einheit|unitate|mértékegység|jedinica|währung|richtung|flow"
    r"|side|irány|direcție|smjer|egység|pénznem|oszthat\w+|buy ?/ ?sell)\W*"
)
# A number, a code, a tick, or a yes or no.
_LIKE_DATA = re.compile(
    r"(?i)[+-]?\d.*|[+x-]|[a-z]\d\d|y|n|yes|no|true|false|ja|nein|igen|nem|da|nu|ne"
)
# Here "export" means that software wrote the file, and is no direction of trade.
_FILE_EXPORT = re.compile(r"(?i)\bexport (from|of|date|time)\b")
# The first line by which a CSV file tells Excel its delimiter.
_SEPARATOR = re.compile(r"sep=.?")
_MW = re.compile(r"(?i)\b(MW|MAW|megawatts?)\b")
# What may scale a column's values: a percent sign, a decimal such as 0.1, or a round number such as
# 10, 100 or 1000.
_FACTOR = re.compile(r"%|\d[.,]\d|\d\d0|\b10\b")
# A time of day after a digit, a T or a space, as in "2027-01-11T09:30" or "11.01.2027 9:30".
_TIME_AFTER_DATE = re.compile(r"(?<=[\dT ])\d\d?:\d\d")
# By kind of column: the reason code for a heading that is not understood, and a good heading.
_EXPECTED_HEADINGS = {
    "time": (ReasonCode.INTERVAL, labels.TIME),
    "quantity": (ReasonCode.QUANTITY, labels.QUANTITY),
    "price": (ReasonCode.MARKET_RULE, labels.PRICE),
}


class LeftoverCheck:
    """The check of one table's leftover text.

    `series` maps each column of MW to its series. `priced` says that each has a column of prices
    beside it. `home` is the receiver's area, or "" if that is not known.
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
        # A request for intraday capacity is a bid too, though it may have no prices.
        self._of_bids = priced or any(is_continuous(own.auction) for own in series.values())
        self._column_headings = outline.column_headings()
        self._warnings: list[Reason] = []
        # The texts that have been checked, each with its column, so that none is refused twice.
        self._judged: set[tuple[str, int | None]] = set()

    def warnings(self, notes: Sequence[Note], summed: Sequence[int]) -> list[Reason]:
        """Check all leftover text, add its faults, and return the warnings.

        `notes` are texts from outside the cells, such as comments. `summed` are the columns that
        hold totals.
        """
        outline = self._outline
        for row in (*outline.headings, *outline.footnotes):
            self._check_text_row(row)
        for row, column, cell in self._stray_cells(summed):
            self._check_free_text(f"Cell {cell_name(row, column)}", cell)
        for note in notes:
            self._check_free_text(note.where, note.text, warn=not note.quiet)
        more = len(self._warnings) - MAX_WARNINGS
        if more <= 0:
            return self._warnings
        rest = Reason(ReasonCode.INFORMATION, f"{more} more cells are left out.")
        return [*self._warnings[:MAX_WARNINGS], rest]

    def _stray_cells(self, summed: Sequence[int]) -> Iterator[tuple[int, int, Cell]]:
        """Yield the row, column and cell of leftover text outside the headings and footnotes."""
        outline, rows = self._outline, self._outline.rows
        # The cells in columns of remarks, except for a heading such as "Remark".
        yield from (
            (row, n, cell) for row, n, cell in outline.remarks if not labels.is_remark(cell)
        )
        # Cells to the right of a header row's value, unless they repeat it.
        for row, value_column in outline.header.values():
            for n in filled_columns(rows[row]):
                if n > value_column and rows[row][n] != rows[row][value_column]:
                    yield row, n, rows[row][n]
        # Cells in the rows of values that belong to no series.
        used = set(self._series)
        if self._priced:
            used |= {n + 1 for n in self._series}  # A bid's prices stand to the right of its MW.
        unused = [n for n in range(outline.first_column, len(rows[0])) if n not in used]
        for row in (step.number for step in outline.steps):
            yield from (
                (row, n, rows[row][n]) for n in unused if rows[row][n] != "" and n not in summed
            )
        # Words in the rows of totals, and in rows of numbers that have no label (`nameless`).
        for row in (*outline.totals, *outline.nameless):
            words = (
                n
                for n in filled_columns(rows[row])
                if not _LIKE_DATA.fullmatch(text_of(rows[row][n]))
            )
            yield from ((row, n, rows[row][n]) for n in words if not self._is_sum(row, n))

    def _is_sum(self, row: int, column: int) -> bool:
        """Whether the row is labelled Total, and the cell is that label or a non-text value."""
        cells = self._outline.rows[row]
        if not any(map(labels.is_total, cells[: self._outline.first_column])):
            return False
        return labels.is_total(cells[column]) or not isinstance(cells[column], str)

    def _check_text_row(self, row: int) -> None:
        """Check each cell of a row that is a title, a row of column headings or a footnote."""
        outline = self._outline
        cells, first = outline.rows[row], outline.first_column
        label = " ".join(text_of(cell) for cell in cells[:first]).strip()
        heads_columns = row in self._column_headings
        # Only the lowest row of column headings heads the times.
        heads_time = row in self._column_headings[-1:]
        if _UNREAD_LABEL.fullmatch(label) and not heads_time and any(cells[first:]):
            fault = f"Row {row + 1}: {quoted(label)} bears on the values, and is not understood"
            self._faults.add(
                ReasonCode.UNREADABLE, f"{fault}; use a template's label, or remove the row."
            )
        for column in filled_columns(cells):
            cell, where = cells[column], f"Cell {cell_name(row, column)}"
            # A footnote may be a row of totals, whose label and sums need no check.
            if row > outline.steps[0].number and self._is_sum(row, column):
                continue
            if column < first and heads_time:
                self._check_heading(where, cell, "time", certain=False)
            elif labels.is_total(cell) or labels.is_remark(cell):
                continue
            elif column < first:
                self._check_free_text(where, cell)
            elif _LIKE_DATA.fullmatch(text_of(cell)) and not self._is_harmless(label, column, cell):
                self._faults.add(
                    ReasonCode.UNREADABLE,
                    f"{where}: it is {quoted(cell)}, but {quoted(label) if label else 'its row'} "
                    "has no known meaning, and could bear on the values; rename or remove the row.",
                )
            elif heads_columns and column in self._series:
                says_mw = "unit" in outline.fields or any(
                    _MW.search(text_of(c)) for c in outline.headings_above(column)
                )
                self._check_heading(where, cell, "quantity", says_mw, column)
            elif heads_columns and self._priced and labels.is_price(cell):
                self._check_heading(where, cell, "price", certain=False)
            elif not heads_columns or not _could_head_mw_or_prices(cell):
                # A title, a footnote, or a heading that fits neither MW nor prices. A date in it is
                # not checked if the row has a label such as "Created".
                self._check_free_text(where, cell, column, dated=not _HARMLESS.search(label))

    def _is_harmless(self, label: str, column: int, cell: Cell) -> bool:
        """Whether a cell that looks like data is harmless: a phone number, say, or a series' id."""
        own = self._series.get(column)
        return bool(
            _HARMLESS.search(label)
            or (own and text_of(cell) == own.id)
            or (not label and dates_in(text_of(cell)))
        )

    def _check_heading(
        self, where: str, cell: Cell, kind: str, certain: bool, column: int | None = None
    ) -> None:
        """Check the heading of a column whose `kind` is "time", "quantity" or "price".

        `certain` says that the column's unit is stated. An unknown word may then be a mere name,
        and is checked as free text instead of being refused.
        """
        text = text_of(cell)
        may_be_factor = kind != "time" and _FACTOR.search(text)
        is_doubtful = may_be_factor or headings.unknown_words_in(cell, kind)
        is_wrong = headings.has_arithmetic(cell, kind) or (kind == "price" and other_currency(text))
        if kind == "time":
            self._check_day(where, cell)
        if certain and is_doubtful and not is_wrong:
            self._check_free_text(where, cell, column)
        elif is_doubtful or is_wrong:
            code, expected = _EXPECTED_HEADINGS[kind]
            self._faults.add(
                code, f"{where}: {quoted(cell)} is not understood; expected {expected}."
            )

    def _check_free_text(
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
            if term := find_unsupported_term(text, self._of_bids):
                fault = f"{where} speaks of {term.words}; expected {term.expected}."
                self._faults.add(term.code, fault)
            self._check_direction(where, text, column)
            if dated:
                self._check_day(where, cell)
        # A time zone in the text is applied to the table's times, and so is not left out. Warn only
        # if the rest of the text has a letter or a digit.
        if warn and re.search(r"[^\W_]", without_zones(text)):
            self._warnings.append(
                Reason(ReasonCode.INFORMATION, f"{where}, {quoted(cell)}, is left out.")
            )

    def _check_day(self, where: str, cell: Cell) -> None:
        """Add a fault if the cell names a date or weekday outside the table's period.

        A date that says when the file was made is passed over.
        """
        text, period = text_of(cell), self._period
        # A spreadsheet's date with a time after midnight is taken for the file's timestamp.
        if isinstance(cell, datetime) and cell.time() > time.min:
            return
        if _HARMLESS.search(text):
            # In a text such as "Created 11.01.2027 for 12.01.2027", only the delivery day counts.
            text = " ".join(_OF_DELIVERY.findall(text))
        # A date with a time of day is a timestamp, and is removed. TIMESTAMP matches only a time
        # with a zone, so one is first added to each time that may follow a date.
        text = _TIME_AFTER_DATE.sub(lambda found: f"{found[0]} utc", text)
        text = TIMESTAMP.sub(" ", text)
        days: set[date] = set(period.days())
        # A date such as 01/02/2027 has several meanings, and is wrong only if none of them fits.
        has_other_date = any(days.isdisjoint(meanings) for meanings in dates_in(text))
        # Dates without a year, such as "12 Jan" or "Jan 12", as pairs of day and month.
        yearless = {
            (int(day or us_day), _MONTHS.index((month or us_month)[:3].lower()) + 1)
            for day, month, us_month, us_day in _DAY_AND_MONTH.findall(text)
        }
        other_yearless = yearless - {(day.day, day.month) for day in days}
        other_weekdays = weekdays_in(text) - {day.weekday() for day in days}
        if has_other_date or other_yearless or other_weekdays:
            self._faults.add(
                ReasonCode.INTERVAL,
                f"{where}: it is {quoted(cell)}, but the table is for {period.local()}.",
            )

    def _check_direction(self, where: str, text: str, column: int | None) -> None:
        """Add a fault if the text names a direction, export or import that the areas contradict.

        Text in a series' column must fit that series. Other text must fit at least one series.
        """
        own = self._series.get(column) if column is not None else None
        series = [own] if own else list(self._series.values())
        directions = {_countries_of(candidate) for candidate in series}
        for found in find_directions(text):
            direction = found["out"], found["into"]
            # In a title, HU-HR may be the name of the border, and so mean either direction.
            is_no_arrow = found["arrow"] in "-/\u2013"  # a hyphen, a slash or an en dash
            also_meant = {direction[::-1]} if not own and is_no_arrow else set()
            # Letters that name none of the series' countries are probably no direction at all.
            is_relevant = any(set(direction) & set(known) for known in directions)
            if is_relevant and directions.isdisjoint({direction, *also_meant}):
                self._faults.add(
                    ReasonCode.AREA, f"{where}: it says {found[0]}, but the areas say otherwise."
                )
        text = _FILE_EXPORT.sub("", text)
        # "Export" needs a series that leaves the home area, and "import" one that enters it.
        for word, side in (EXPORT, "out_area"), (IMPORT, "in_area"):
            mention = word.search(text)
            if (
                mention
                and self._home
                and all(getattr(candidate, side) != self._home for candidate in series)
            ):
                fault = (
                    f"{where}: it says {mention[0]}, but for {self._home} the areas say otherwise."
                )
                self._faults.add(ReasonCode.AREA, fault)


def _could_head_mw_or_prices(cell: Cell) -> bool:
    """Whether all the cell's words are known in a heading of MW, or all in a heading of prices."""
    return any(not headings.unknown_words_in(cell, kind) for kind in ("quantity", "price"))


def _countries_of(series: TimeSeries) -> tuple[str, ...]:
    """Return the series' out and in country, from its areas or else from its auction or CAI."""
    if series.out_area:
        return country_of(series.out_area), country_of(series.in_area)
    # An auction's id and a CAI both begin with the direction, as in "HU-HR-D-20270112".
    return tuple((series.auction or series.cai).split("-")[:2])
