"""Backing up and restoring one of two linked nodes, and finding what it had signed."""

import shutil

from adapter.service import backup
from adapter.store import journal
from tests.support.market import DAILY, HR, A, B, bids, capacity


def back_up(both, node):
    both.rewind = both.mark(node)
    backup.back_up(node.node.settings, node.config.with_name("backup.db"))


def restore(both, node, by_hand=False):
    """`by_hand` puts the file back as a snapshot would, with no command."""
    settings, now = node.node.settings, node.now
    node.close()
    for file in settings.data.glob("tieline.db*"):
        file.unlink()
    if by_hand:
        shutil.copy(node.config.with_name("backup.db"), settings.data / "tieline.db")
    else:
        backup.restore(settings, node.config.with_name("backup.db"))
    node.open()
    both.rewind()
    node.at(now)
    both.deliver()


def signed(node, kind, type_=""):
    """The last such document to the neighbour, and its signature."""
    *_, entry = (e for e, _ in node.sent(HR.tso, kind) if type_ in ("", e.document_type))
    return node.read(journal.content_of, entry.number)


def signed_results(node, auction):
    """The auction's total results to the neighbour, and their signature."""
    entry = next(e for e, _ in node.sent(HR.tso, "total_result") if auction in e.document_id)
    return node.read(journal.content_of, entry.number)


def lose_a_bid(both):
    """A asks 80 of 100 MW. B's 70 MW at a higher price leave it 30, and the restore loses that bid."""
    node = both.home
    node.send(capacity(100))
    both.at("09:10")
    node.send(bids(A, (80, 5)))
    back_up(both, node)
    both.at("09:20")
    node.send(bids(B, (70, 9)))
    both.at("11:00")
    both.results = signed_results(node, DAILY)
    both.strict = False
    restore(both, node)
    return both


def topics(node):
    return {name.partition("/")[0] for name in node.alarms()} - {"capacity"}
