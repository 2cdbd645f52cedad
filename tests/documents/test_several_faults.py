"""A table with an unreadable cell is told its other faults too, and none that are not there."""

from adapter.documents.context import Context
from adapter.documents.review.offline_rules import check
from tests.support.desk import CODEC
from tests.support.market import DAILY, EXPORT, HU, A

CONTEXT = Context(sender=A, receiver=HU.tso, directions={"HU-HR": EXPORT})


def faulty_cells(changed):
    """The cells at fault in a bid of 10 MW at EUR 2, whose hour 0 is in row 6."""
    rows = [f"{hour:02}:00-{hour + 1:02}:00;{changed.get(hour, '10;2')}" for hour in range(24)]
    head = ["Document id;B", "Bid;1", f"Auction;{DAILY}", "Block;no", "Time;MW;EUR/MWh"]
    reading = CODEC.read("\n".join(head + rows).encode(), CONTEXT)
    return [fault.cell or fault.text for fault in check(reading).faults]


def test_an_unreadable_cell_hides_no_breach_of_the_rules_in_its_column():
    assert faulty_cells({}) == []
    assert faulty_cells({3: "12o;2", 8: "10.5;2"}) == ["B9", "B14"]


def test_unreadable_mw_hide_no_unreadable_price_beside_them():
    assert faulty_cells({3: "12o;two"}) == ["B9", "C9"]


def test_the_value_that_stands_in_for_a_cell_is_never_blamed():
    assert faulty_cells({0: "10.5;2", 3: "12o;2"}) == ["B9", "B6"]
