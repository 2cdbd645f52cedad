"""Start-up and the board read no more of a long journal than of a short one."""

from adapter.archive.entry import EntryKind, Outcome, Way
from adapter.service.deciding.journal_writer import JournalWriter
from adapter.service.views.border_board import overview
from tests.support.counting import sqlite_steps
from tests.support.market import HR
from tests.support.postgres import on_sqlite

ENTRIES = 300


def lengthen_journal(office):
    """Add entries from the neighbour, and restart the node so that it knows of them."""
    with office.node.database.write() as connection:
        writer = JournalWriter(connection, office.node.keys)
        for _ in range(ENTRIES):
            writer.append(
                b"{}",
                stamp=office.now,
                kind=EntryKind.NOTE,
                outcome=Outcome.ACCEPTED,
                direction=Way.IN,
                party=HR.tso,
            )
        writer.seal(connection, office.now)
    office.restart()


def further_steps(office, work):
    """Return how many more steps `work` takes once the journal has further entries."""
    lengthen_journal(office)
    before = sqlite_steps(work)
    lengthen_journal(office)
    return sqlite_steps(work) - before


@on_sqlite
def test_a_start_does_not_scan_the_journal(desk):
    office = desk("hu-hr-daily")
    assert further_steps(office, office.restart) < ENTRIES


@on_sqlite
def test_the_board_reads_only_the_last_message_of_a_neighbour(desk):
    office = desk("hu-hr-daily")
    operator = office.principal(office.eic)
    assert (
        further_steps(office, lambda: office.read(overview, operator, office.now, None)) < ENTRIES
    )
    (state,) = office.read(overview, operator, office.now, None).borders
    assert state.last_heard == office.now
