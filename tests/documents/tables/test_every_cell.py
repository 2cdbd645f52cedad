from datetime import date

import pytest
from openpyxl.comments import Comment

from adapter.core.values.calendar import Interval
from adapter.core.values.codes import Kind
from adapter.documents.formats.mapping import CSV
from adapter.documents.review.offline_rules import check
from tests.support.desk import CODEC
from tests.support.examples import (
    AUTUMN,
    CONTEXT,
    FIRST,
    HOURS,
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
from tests.support.market import DAILY, HR, HU, A, bids, capacity, mw
from tests.support.releases import read_as_before

ROWS = schedule_rows()
NUMBERS = list(range(1, 25))
LOCAL = HOURS[1:] + HOURS[:1]


def beside(*cells):
    """Each time with a number before it."""
    head = [[row[0], "", *row[1:]] for row in ROWS[:8]]
    return [*head, ["Hour", "Time", "MW", "MW"], *([n, *row] for n, row in zip(cells, ROWS[9:], strict=True))]  # fmt: skip


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        (beside(24, *NUMBERS[:-1]), "Row 10, 24 00:00-01:00: that time is number 0"),
        (beside(*NUMBERS[:5], 7, 6, *NUMBERS[7:]), "Row 15, 7 05:00-06:00: that time is number 6"),
        (schedule_rows(HOURS[6:] + HOURS[:6]), "Row 28, 00:00-01:00: the rows wrap round"),
        (schedule_rows(LOCAL[::-1]), "wrap round"),
        ([["Time zone", "EET"], *schedule_rows(NUMBERS)], "must run in order from 01:00"),
        ([["Time zone", "EET"], *schedule_rows([h[:5] for h in LOCAL])], "must run in order"),
        ([["Times are CET"], *changed(ROWS, A9="Time (UTC+3)")], "but row 1 says 'CET'"),
        (changed(ROWS, A9="Time (Bucharest)"), "times are in Bucharest"),
        (changed(ROWS, A9="Time (ship)"), "Cell A9: 'Time (ship)' is not understood"),
        (changed(ROWS, A9="Local time", B4="10YRO-TEL------P"), "have different times"),
        (changed(ROWS, C1="Monday"), "Cell C1: it is 'Monday', but the table is for 2027-01-12"),
        ([["Period", "2027-01-13"], *ROWS], "Cell B1: it is '2027-01-13', but the table is for"),
        ([*ROWS[:8], ["Resolution", "PT15M", "PT15M"], *ROWS[8:]], "the rows are of 60 minutes"),
        ([*ROWS[:8], ["Busines typ", "A06", "A06"], *ROWS[8:]], "'Busines typ' has no known meaning"),
        ([*ROWS[:8], ["Direction", "HU-HR", "HU-HR"], *ROWS[8:]], "Column C: the direction is HU-HR"),
        ([*ROWS[:8], ["Direction", "export", "import"], *ROWS[8:]], "two zones such as HU-HR"),
        (changed(ROWS, C9="MW HU>HR"), "Cell C9: it says HU>HR"),
        (changed(ROWS, C9="GJ"), "Cell C9: 'GJ' is not understood"),
        (changed(ROWS, C9="100 MW"), "Cell C9"),
        (changed(ROWS, C9="MW/4"), "'MW/4' is not understood"),
        (changed(ROWS, C9="MW (-)"), "'MW (-)' is not understood"),
        (changed(ROWS, A9="Time (+02:00)"), "'Time (+02:00)' is not understood"),
        (changed(ROWS, A9="Time 14.01.2027"), "but the table is for 2027-01-12"),
        ([["For 14.01.2027, prepared by the desk"], *ROWS], "but the table is for 2027-01-12"),
        ([["Schedule for 14 January"], *ROWS], "but the table is for 2027-01-12"),
        (changed(ROWS, C9="MW Hungary to Croatia"), "Cell C9: it says HU to HR"),
        ([["Einheit", "W"], *ROWS], "'Einheit' bears on the values"),
        (changed(bid_rows(), C3="Price (\u20ba/MWh)"), "Cell C3"),
        (changed(ROWS, D9="Comment", D20="from here in kW"), "Cell D20 speaks of kW"),
        ([*ROWS, ["Total", sum(FIRST) + 1]], "Cell B34: it is '517', but that is not its column's total"),
        ([["Document", "Bids"], *ROWS], "Column B begins a bid"),
        ([["Document", "Invoice"], *ROWS], "the table is of the kind schedule"),
        (changed(bid_rows(), C3="Price (gold)"), "'Price (gold)' is not understood"),
        (schedule_rows([1, 2, "3A", "3B", *range(4, 25)], first=range(25), second=range(25)), "no repeated hour"),
        (changed(schedule_rows(NUMBERS, SPRING), B20="", C20=""), "no step"),
    ],
    ids=lambda value: value[:40] if isinstance(value, str) else "",
)  # fmt: skip
def test_what_disagrees_or_could_bear_on_the_values_is_refused(rows, words):
    assert words in refusal(as_csv(rows, ";"))


@pytest.mark.parametrize(
    ("day", "names", "empty"),
    [
        (date(2027, 1, 12), [*NUMBERS, 25], [25]),
        (SPRING, [*NUMBERS, 25], [24, 25]),
        (SPRING, [*NUMBERS, 25], [3, 25]),
        (SPRING, [1, 2, "3A", "3B", *NUMBERS[3:]], ["3A", "3B"]),
        (SPRING, HOURS, [HOURS[2]]),
        (AUTUMN, [1, 2, 3, 25, *NUMBERS[3:]], []),
        (AUTUMN, [1, "2A", "2B", *NUMBERS[2:]], []),
        (AUTUMN, [1, 2, 3, 3, *NUMBERS[3:]], []),
        (AUTUMN, [*HOURS[:3], f"{HOURS[2]} (DST)", *HOURS[3:]], []),
    ],
)
def test_a_sheet_for_all_days_and_the_labels_of_a_clock_change(day, names, empty):
    counting = iter(range(100))
    cells = ["" if name in empty else next(counting) for name in names]
    assert values(as_csv(schedule_rows(names, day, cells, cells)))[0] == list(range(len(names) - len(empty)))  # fmt: skip


def test_a_workbooks_comments_formats_and_other_sheets_count_too():
    def comment(text):
        return lambda book: setattr(book.active["B10"], "comment", Comment(text, "Ann"))

    def shown_as(code):
        return lambda book: setattr(book.active["B10"], "number_format", code)

    def other_sheet(*row):
        return lambda book: book.create_sheet("Info").append(row)

    for change, words in [
        (comment("This one is in kW"), "The comment on B10 speaks of kW"),
        (shown_as('0 "MWh"'), "A number format speaks of MWh"),
        (shown_as("#,##0,"), "speaks of thousands"),
        (shown_as("0%"), "speaks of %"),
        (other_sheet("Time zone", "UTC"), "The sheet 'Info' says that times are in UTC"),
    ]:
        assert words in refusal(as_xlsx(ROWS, change))
    for change in shown_as('#,##0.0 "MW"'), comment("Checked"), other_sheet("Units", "MAW", "KWT"):
        assert values(as_xlsx(ROWS, change))[0] == FIRST


def test_faults_in_another_layout_name_the_files_own_cells():
    across = [list(row) for row in zip(*changed(ROWS, C12="x", B13="1,5")[1:], strict=True)]
    assert "cell K4: it is 'x'" in refusal(as_csv([ROWS[0], *across], ";"))
    half = [["Auction", "Hour", "MW", "Price"], *([DAILY, hour, "0.5" if n == 7 else 1, 1] for n, hour in enumerate(HOURS))]  # fmt: skip
    assert [fault.cell for fault in check(CODEC.read(as_csv(half), CONTEXT)).faults] == ["C9"]


def test_a_list_of_bids_may_lack_hours_and_stack_several_in_one():
    rows = [[DAILY, HOURS[8], 10, 5], [DAILY, HOURS[8], 20, 4], [DAILY, HOURS[9], 30, 3]]
    reading = CODEC.read(as_csv([["Auction", "Time", "Quantity (MW)", "Price"], *rows]), CONTEXT)
    assert [mw(series)[7:11] for series in reading.document.series] == [
        [0, 10, 30, 0],
        [0, 20, 0, 0],
    ]
    assert "In 45 steps a bid has no row" in reading.warnings[0].text
    numbered = [["Auction", "Hour", "MW", "Price"], [DAILY, 9, 10, 5]]
    assert "has 24 hours" in refusal(as_csv(numbered))


def test_warnings_reach_the_acknowledgement_and_an_old_entry_is_read_as_it_was(desk):
    office = desk("hu-hr-daily")
    office.send(capacity(100))
    office.at("09:00")
    rows = [["From the night desk"], ["Time zone", "EET"], *bid_rows()[:3], *([hour, n, 5] for n, hour in enumerate(LOCAL))]  # fmt: skip
    ack = office.send(as_csv(rows), A)
    assert ack.codes == ["A95", "A95"]
    assert "Cell A1, 'From the night desk', is left out. Times are read as EET" in ack.text
    office.at("10:00")
    assert office.won(A, DAILY) == list(range(24))
    then = read_as_before("every-cell", as_csv(rows[2:]), CONTEXT)
    assert mw(then.document.series[0]) == [23, *range(23)]


def test_the_operator_states_capacity_as_a_table(desk):
    office = desk("hu-hr-daily")
    rows = [["Day", "2027-01-12"], ["Direction", "HU-HR", "HR>HU"], ["Time", "ATC", "Offered MW"]]
    for revision in 60, 70:
        office.send(as_csv([*rows, *([hour, revision + n, 5] for n, hour in enumerate(HOURS))]), HU.tso)  # fmt: skip
    office.at("09:00")
    assert "00:00-01:00 CET: 71 MW; expected at most the ATC, 70 MW" in office.refuse(bids(A, (71, 5)), "A42", "A27")  # fmt: skip
    assert "either NTC or Offered" in refusal(as_csv([["Document", "Capacity"], *changed(rows, B3="MW"), *([h, 1, 1] for h in HOURS)]))  # fmt: skip
    assert read(CODEC.write(capacity(FIRST), CSV)) == capacity(FIRST)


def test_a_months_capacity_may_have_a_row_for_each_day():
    days = [[f"2027-03-{n:02}", n] for n in range(1, 32)]
    rows = [["Period", "2027-03-01 to 2027-03-31"], ["Out area", HU.area], ["In area", HR.area], ["Date", "NTC"], *days]  # fmt: skip
    document = read(as_csv(rows))
    (series,) = document.series
    assert (document.kind, series.business, series.periods[0].interval) == (Kind.CAPACITY, "A27", Interval.of_month(SPRING))  # fmt: skip
    assert mw(series) == [n for n in range(1, 32) for _ in range(24 - (n == 28))]
