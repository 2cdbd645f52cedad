import gzip
import io
from datetime import date, datetime, time, timedelta
from decimal import Decimal

import openpyxl
import pytest
import xlsxwriter
from msgspec.structs import replace

from adapter.core.values.calendar import Interval
from adapter.documents.formats.mapping import CSV, XLSX
from tests.support.desk import CODEC
from tests.support.examples import (
    AUTUMN,
    FIRST,
    HOURS,
    SECOND,
    SPRING,
    as_csv,
    as_xlsx,
    bid_rows,
    changed,
    read,
    refusal,
    schedule_rows,
    values,
)
from tests.support.market import DAILY, HU, IMPORT, A, X, bids, line, nomination

ROWS = schedule_rows()
ENDS = [f"{(hour + 1) % 24:02}:00" for hour in range(24)]
STATED = nomination(A, line("Győr", A, X, "CAI-1", FIRST), line("back", X, A, "CAI-2", SECOND, way=IMPORT))  # fmt: skip
EXPECTED = replace(
    STATED, id="", revision=0, domain="", series=tuple(replace(s, version=0) for s in STATED.series)
)


def with_values(spell):
    return schedule_rows(first=map(spell, FIRST), second=map(spell, SECOND))


def with_time_columns(headings, cells):
    pad = [""] * (len(headings) - 1)
    head = [[row[0], *pad, *row[1:]] for row in ROWS[1:8]]
    return [ROWS[0], *head, [*headings, "MW", "MW"], *([*cells(h), FIRST[h], SECOND[h]] for h in range(24))]  # fmt: skip


FORMS = {
    "comma": as_csv(ROWS),
    "semicolon and CRLF": as_csv(ROWS, ";", newline="\r\n"),
    "CR": as_csv(ROWS, newline="\r"),
    "tab in UTF-16": as_csv(ROWS, "\t", "utf-16"),
    "BOM": as_csv(ROWS, encoding="utf-8-sig"),
    "windows-1250": as_csv(ROWS, ";", "windows-1250"),
    "sep=": b"sep=;\n" + as_csv(ROWS, ";"),
    "gzip": gzip.compress(as_csv(ROWS)),
    "all quoted": as_csv([[f'"{cell}"' for cell in row] for row in ROWS]),
    "padded": as_csv([["", *(f" {cell}\xa0" for cell in row), ""] for row in ROWS]),
    "decimal comma": as_csv(with_values(lambda mw: f"{mw},00"), ";"),
    "three decimals": as_csv(with_values(lambda mw: f"{mw},000"), ";"),
    "thousands": as_csv(with_values(lambda mw: f"{mw:,.1f}".translate({44: 46, 46: 44})), ";"),
    "spaced thousands and units": as_csv(with_values(lambda mw: f"{mw:,} MW".replace(",", " "))),
    "titles, blanks and totals": as_csv([["Nomination, January"], [], *ROWS[:20], ["", ""], *ROWS[20:], ["Total", 516, 29076], ["Sent by Éva"]], ";"),
    "a total without a name": as_csv([*ROWS, ["", sum(FIRST), sum(SECOND)]]),
    "a column of totals": as_csv([*ROWS[:8], [*ROWS[8], "Sum"], *([*row, row[1] + row[2]] for row in ROWS[9:])]),
    "remarks all the way down": as_csv([["Title", "", "", "Remarks"], ["Revision", "", "", "none"], *([*row, *[""] * (3 - len(row)), "seen"] for row in ROWS)]),
    "any case": as_csv([[row[0].upper() + ":", *(c.lower() if c in (A, X, HU.area) else c for c in row[1:])] for row in ROWS[:9]] + ROWS[9:]),
    "rows backwards": as_csv(ROWS[:9] + ROWS[:8:-1]),
    "position, from and to": as_csv(with_time_columns(["Pos", "From", "To"], lambda h: [h + 1, f"{h}:00", f"{(h + 1) % 24}:00"])),
    "date and time": as_csv(with_time_columns(["Date", "Time"], lambda h: ["12.01.2027", f"{h}:00"])[1:]),
    "ends backwards": as_csv(ROWS[:9] + schedule_rows(ENDS)[:8:-1]),
    "hour ending": as_csv(changed(schedule_rows(ENDS), A9="Hour ending")),
    "an export time in UTC": as_csv([["Exported 2027-01-11 08:15 UTC by DUTCH POWER"], *ROWS]),
    "other names for market time": as_csv([["Time zone", "Europe/Budapest"], *changed(ROWS, A9="Time (UTC+01:00)", C1="Tuesday")]),
    "words that only look like units": as_csv([["Fahrplan KW 2", "GW Energy Trading"], ["Exported 2027-01-11 7:15 AM UTC"], *ROWS]),
    "from-to": as_csv(changed(schedule_rows([f"{h}:00" for h in range(24)]), A9="Time (from-to)")),
    "a running total": as_csv([*ROWS[:8], [*ROWS[8], "Total"], *([*row, sum(FIRST[: n + 1] + SECOND[: n + 1])] for n, row in enumerate(ROWS[9:]))]),
    "net totals": as_csv([*ROWS[:8], [*ROWS[8], "Total"], *([*row, row[2] - row[1]] for row in ROWS[9:])]),
    "xlsx with ends": as_xlsx(schedule_rows([time((h + 1) % 24) for h in range(24)])),
    "xlsx": as_xlsx(ROWS),
    "xlsx with text numbers": as_xlsx(with_values(lambda mw: f"{mw},0")),
    "xlsx with rounding noise": as_xlsx(with_values(lambda mw: mw * (0.1 + 0.2) / 0.3)),
    "xlsx with a date and times": as_xlsx(schedule_rows([time(h) for h in range(24)], date(2027, 1, 12))),
    "xlsx with moments": as_xlsx(schedule_rows([datetime(2027, 1, 12, h) for h in range(24)])[1:]),
    "xlsx with durations": as_xlsx(schedule_rows([timedelta(hours=h + 1) for h in range(24)])),
    "xlsx with a total and notes": as_xlsx([[], ["Title"], *ROWS, ["Összesen", "=SUM(B12:B35)"]], lambda book: book.create_sheet("Notes", 0).append(["Call me"])),
}  # fmt: skip


@pytest.mark.parametrize("form", FORMS)
def test_an_ordinary_table_reads_like_a_clean_one(form):
    assert read(FORMS[form]) == EXPECTED


@pytest.mark.parametrize(
    "spell",
    [
        lambda h: h + 1,
        lambda h: h,
        lambda h: f"H{h + 1:02}",
        lambda h: f"{h}:00",
        lambda h: f"{h + 1:02}:00",
        lambda h: f"{h:02}:00:00",
        lambda h: f"{(h + 1) % 24}:00:00",
        lambda h: f"{h % 12 + 1}:00 {'pm' if 11 <= h < 23 else 'am'}",
        lambda h: f"{datetime(2027, 1, 12, 1) + timedelta(hours=h):%d.%m.%Y %H:%M}",
        lambda h: f"{h:02}:00-{h:02}:59",
        lambda h: f"{h:02}.00-{h + 1:02}.00",
        lambda h: f"{h:02}-{h + 1:02}",
        lambda h: f"{h:02}:00 \u2013 {h + 1:02}:00",
        lambda h: f"{(h + 11) % 12 + 1}:00 {'AM' if h < 12 else 'PM'}",
        lambda h: f"12/01/2027 {h}:00",
        lambda h: f"2027. 01. 12. {h}:00",
        lambda h: f"2027-01-12T{h:02}:00:00+01:00",
        lambda h: f"{datetime(2027, 1, 11, 23) + timedelta(hours=h):%Y-%m-%dT%H:%MZ}",
        lambda h: f"{(h - 1) % 24:02}:00 UTC",
    ],
    ids=lambda spell: str(spell(13)),
)
def test_the_usual_spellings_of_a_time(spell):
    assert read(as_csv(schedule_rows(map(spell, range(24))))) == EXPECTED


@pytest.mark.parametrize(
    "day",
    ["13.01.2027", "13.1.2027.", "2027.01.13.", "2027/1/13", "13/01/2027", "1/13/2027", "20270113", "13 January 2027", "13-Jan-27", "Wed, Jan 13, 2027", "2027-01-13 00:00:00"],
)  # fmt: skip
def test_the_usual_spellings_of_a_date(day):
    assert read(as_csv(schedule_rows(day=day), ";")).interval == Interval.of_day(date(2027, 1, 13))


@pytest.mark.parametrize(
    "twice",
    [
        ("02:00-03:00", "02:00-03:00"),
        ("02:00-02:00", "02:00-03:00"),
        ("02:00-03:00 CEST", "02:00-03:00 CET"),
        ("02:00 CEST-02:00 CET", "02:00 CET-03:00 CET"),
        ("02A:00-02B:00", "02B:00-03:00"),
        ("02:00-03:00 A", "02:00-03:00 B"),
        ("02:00", "02:00*"),
        ("02:00+02:00", "02:00+01:00"),
    ],
)
def test_the_repeated_autumn_hour(twice):
    rows = schedule_rows([*HOURS[:2], *twice, *HOURS[3:]], AUTUMN, range(25), range(25))
    assert values(as_csv(rows))[0] == list(range(25))
    backwards = as_csv(rows[:9] + rows[:8:-1])
    if twice[0].startswith("02:00-0") and len(twice[0]) == 11:
        assert "comes twice" in refusal(backwards)
    else:
        assert values(backwards)[0] == list(range(25))


def test_hours_may_be_numbered_with_3a_and_3b():
    rows = schedule_rows([1, 2, "3A", "3B", *range(4, 25)], AUTUMN, range(25), range(25))
    assert values(as_csv(rows))[0] == list(range(25))


@pytest.mark.parametrize(
    ("day", "hours"),
    [(SPRING, [1, 3]), (SPRING, [1, 2]), (AUTUMN, [1, 2, 2, 3]), (AUTUMN, [1, 2, 3, 3])],
)
def test_ends_across_a_clock_change_as_seen_or_as_counted(day, hours):
    ends = [f"{hour}:00" for hour in (*hours, *range(4, 25))]
    assert values(as_csv(schedule_rows(ends, day, range(25), range(25))))[0] == [*range(len(ends))]


def test_a_spring_day_has_23_rows():
    assert values(as_csv(schedule_rows(HOURS[:2] + HOURS[3:], SPRING)))[0] == FIRST[:23]
    words = refusal(as_csv(schedule_rows(day=SPRING)))
    assert "24 rows of values; 2027-03-28 has 23 hours" in words
    assert "Row 12, 02:00-03:00: no step" in words


@pytest.mark.parametrize("save", [as_csv, as_xlsx])
@pytest.mark.parametrize(
    ("rows", "words"),
    [
        (changed(ROWS, C12=""), "Series back, 2027-01-12 02:00-03:00 CET, cell C12: it is empty"),
        (changed(ROWS, B10="n/a"), "cell B10: it is 'n/a'"),
        (changed(ROWS, B10="1.2345"), "more than three decimals"),
        (changed(ROWS, B10="1 2"), "cell B10"),
        (changed(ROWS, B1="12/01/2027"), "Cell B1, '12/01/2027': the date is ambiguous; write it as 2027-01-12 or 2027-12-01"),
        (changed(ROWS, B1="12.01.27"), "ambiguous"),
        (changed(ROWS, B1="30.02.2027"), "Cell B1: it is '30.02.2027'; expected a date"),
        (ROWS[1:], "names no day"),
        (ROWS[:9], "No row below"),
        (ROWS[:15] + ROWS[16:], "There is no row for 2027-01-12 06:00-07:00 CET"),
        (ROWS[:21], "12 rows of values; 2027-01-12 has 24 hours"),
        (changed(ROWS, A12=HOURS[1]), "Row 12, 01:00-02:00: row 11 is for the same time"),
        (changed(ROWS, A12="02:00-04:00"), "expected a step of 60 minutes"),
        (changed(ROWS, A12="lunch"), "Row 12 begins with 'lunch'"),
        (changed(ROWS, A12="2027-01-13 02:00"), "Row 12"),
        (changed(ROWS, D14=5), "Cell D14: it is '5', but no series is described above it"),
        ([*ROWS, ["", 7, 7]], "Cell B34: it is '7', but its row has no time"),
        (changed(ROWS, A9="Time (UTC)"), "times are in UTC; expected CET/CEST, in which 2027-01-12 is 2027-01-11T23:00Z/2027-01-12T23:00Z"),
        (schedule_rows([f"2027-01-12T{h:02}:00+02:00" for h in range(24)]), "expected 2027-01-11T23:00Z/2027-01-12T23:00Z"),
        (changed(ROWS, A9="Time (UTC+02:00)"), "times are in UTC+02:00"),
        (changed(ROWS, A9="Time (GMT+0:00)"), "times are in GMT+0:00"),
        (schedule_rows([f"{h:02}:00Z" for h in range(24)]), "begins at midnight UTC; expected 2027-01-11T23:00Z/"),
        (schedule_rows([f"2027-01-12T{h:02}:00Z" for h in range(24)]), "begins at midnight UTC"),
        (schedule_rows([f"{hour} UTC" for hour in HOURS]), "begins at midnight UTC"),
        (changed(ROWS, A9="Time (UTC)", D9="Note (CET)"), "says 'CET', but row 9 says 'UTC'"),
        ([["Times in UTC (not CET)"], *ROWS], "times are in UTC"),
        ([["All times 00:00 to 24:00 UTC"], *ROWS], "times are in UTC"),
        ([["Eastern European Time"], *ROWS], "times are in Eastern European Time"),
        ([["Values in kilowatts"], *ROWS], "speaks of kilowatts"),
        (changed(ROWS, A9="Time_UTC"), "times are in UTC"),
        (changed(ROWS, A9="Time (UTC+1)", B1="2027-07-13"), "times are in UTC+1"),
        ([["Time zone", "Europe/Sofia"], *ROWS], "Row 1 says that times are in Europe/Sofia"),
        (changed(ROWS, C1="EET"), "Row 1 says that times are in EET"),
        ([*ROWS, ["All times are UTC"]], "Row 34 says that times are in UTC"),
        (changed(schedule_rows(ENDS), A9="Start"), "headed 'Start', but run like the ends"),
        (changed(schedule_rows(sorted(ENDS)), A9="Hour ending"), "are not the ends"),
        (changed(ROWS, C1="2027-01-13"), "Cell C1: it is '2027-01-13', but 'Day' has one value"),
        (changed(ROWS, C1="Revision", D1=3), "Cell C1: it is 'Revision'"),
        ([["All values in kW"], *ROWS], "Cell A1 speaks of kW"),
        ([["Prices in HUF"], *bid_rows()], "Cell A1 speaks of HUF"),
        (changed(bid_rows(), C3="Price (XOF)"), "priced in XOF"),
        (changed(bid_rows(), C3="Price EUR/MW/month"), "priced in EUR/MW/month"),
        ([["Series", 1], ["CAI", ""], ["Time", "MW"], [HOURS[0], 0]], "Cell B2: it is empty; expected the CAI"),
        (changed(ROWS, C9="kW"), "Column C is in kW"),
        (changed(ROWS, B7="weekly"), "Cell B7: it is 'weekly'; expected daily or monthly or yearly"),
        ([["Revision", "two"], *ROWS], "Cell B1: it is 'two'; expected a whole number"),
        ([["Day", "2027-01-13"], *ROWS], "Cell A2: 'Day' comes twice"),
        ([["Time", "MW"], *ROWS[9:]], "a row named CAI"),
        (changed(bid_rows(), C5=""), "Bid low, 2027-01-12 01:00-02:00 CET, cell C5: it is empty; expected a price"),
        (changed(bid_rows(), B3="EUR/MWh", C3="MW"), "Column B begins a bid"),
        (changed(bid_rows(), C3="Price (HUF)"), "priced in HUF"),
        (changed(bid_rows(), C2="HR-HU-D-20270112"), "Cell C2"),
    ],
    ids=lambda value: value[:40] if isinstance(value, str) else "",
)  # fmt: skip
def test_a_faulty_table_is_refused_with_its_cell_and_cause(rows, words, save):
    assert words in refusal(save(rows))


def test_1_200_is_read_only_where_the_file_shows_its_decimal_mark():
    rows = changed(ROWS, C10="1.200")
    assert "cell C10: '1.200' may be 1.2 or 1200" in refusal(as_csv(rows, ";"))
    assert "may be 1.2 or 1200" in refusal(as_xlsx(rows))
    assert "may be 1.2 or 1200" in refusal(as_csv(changed(ROWS, C10='"1,200"')))
    assert read(as_csv(changed(rows, B10="10,0"), ";")).series[1].periods[0].kw[0] == 1_200_000
    assert read(as_csv(changed(rows, B10="10.0"), ";")).series[1].periods[0].kw[0] == 1_200
    assert read(as_csv(rows)).series[1].periods[0].kw[0] == 1_200


def test_a_decimal_comma_in_a_comma_file_never_shifts_a_value():
    assert "Cell D10" in refusal(as_csv(changed(ROWS, B10="10,5")))
    commented = changed(ROWS, D9="Comment", B10="10,5")
    assert "Cell D10" in refusal(as_csv(commented))
    assert "Cell D10" in refusal(as_csv(changed(commented, D9="Total")))
    priced = [row[:3] for row in bid_rows()]
    assert "Cell D4: 25 is not" in refusal(as_csv(changed(priced, D3="Total", C4="7,25")))


def test_a_formula_counts_only_with_its_stored_value():
    def with_formula(*stored):
        out = io.BytesIO()
        with xlsxwriter.Workbook(out, {"in_memory": True}) as book:
            sheet = book.add_worksheet()
            for number, row in enumerate(ROWS):
                sheet.write_row(number, 0, row)
            sheet.write_formula("B11", "=B10+1", None, *stored)
        return out.getvalue()

    assert read(with_formula(11)) == EXPECTED
    assert "cell B11: it is a formula with no stored value" in refusal(with_formula())
    assert "cell B11: it is the error #DIV/0!" in refusal(with_formula("#DIV/0!"))
    assert "cell C33: it is a formula with no" in refusal(as_xlsx(changed(ROWS, C33="=C32+1")))


def test_two_sheets_with_tables_are_not_chosen_between():
    assert "both hold a table" in refusal(as_xlsx(ROWS, lambda b: b.copy_worksheet(b.active)))


def test_bids_take_day_and_areas_from_their_auction_and_skip_empty_columns():
    expected = bids(A, (10, "7.25"))
    series = (replace(expected.series[0], id="low"),)
    expected = replace(expected, id="", revision=0, domain="", series=series)
    assert read(as_csv(bid_rows(DAILY.lower()))) == read(as_xlsx(bid_rows())) == expected


@pytest.mark.parametrize(
    "heading", ["Price limit", "Price (net)", "Price EUR/MWh excl. VAT", "PRICE PER MW AND HOUR"]
)
def test_a_price_heading_may_say_more(heading):
    assert read(as_csv([["Sent by Ron"], *changed(bid_rows(), C3=heading)])) == read(
        as_csv(bid_rows())
    )


def test_an_hour_without_a_bid_needs_no_price():
    (period,) = read(as_csv(changed(bid_rows(), B4=0, C4="", C5="€ 8"))).series[0].periods
    assert (period.kw[:2], period.price[:3]) == ((0, 10_000), (None, 8, Decimal("7.25")))


def test_a_long_term_bid_is_one_row():
    rows = [*bid_rows("HU-HR-M-20270301")[:3], ["Whole period", 25, 1.5]]
    (period,) = read(as_csv(rows)).series[0].periods
    assert (period.interval, period.kw) == (Interval.of_month(SPRING), (25_000,))


@pytest.mark.parametrize(
    "text", ["=1+1", "+1", "-A1", "@SUM(A1)", "'=x", "{=A1}", "http://a", "007"]
)
def test_a_users_text_stays_text(text):
    document = nomination(A, line(text, A, X, text, 5), id=text)
    sheet = openpyxl.load_workbook(io.BytesIO(CODEC.write(document, XLSX))).active
    found = [cell for row in sheet.iter_rows() for cell in row if cell.value == text]
    assert [(cell.data_type, cell.hyperlink) for cell in found] == [("s", None)] * 3
    cells = CODEC.write(document, CSV).decode().replace("\r\n", ",").split(",")
    assert not any(cell.startswith(("=", "+", "-", "@")) for cell in cells)
    assert read(CODEC.write(document, CSV)) == read(CODEC.write(document, XLSX)) == document
