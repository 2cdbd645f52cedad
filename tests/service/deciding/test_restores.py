"""The database goes back. The node notices, declares the fork, and uses no number twice."""

import secrets
import shutil
from datetime import date

import msgspec
import pytest

from adapter.archive.forks import FORK
from adapter.core.engine.turn import Alarm
from adapter.core.market.agreement.restoring import ReleaseGates, Resume
from adapter.core.market.settlement.invoices import Invoice
from adapter.core.values.faults import Refusal
from adapter.service.deciding.restores import JOURNAL_END_FILE
from adapter.service.disputes.archive import mailbox
from adapter.service.disputes.own_log import compare_with
from adapter.service.disputes.receipts import head
from adapter.service.disputes.witness import witness
from adapter.store import journal
from adapter.store.notes import Notes
from adapter.store.prover import declared_forks
from tests.support.accounts import ISSUER, win
from tests.support.disputed import ask, audit, command, edit, rewrite_history, settled
from tests.support.going_back import LocalWitness, copy_database, put_database_back
from tests.support.market import DAILY, HR, HU, MONDAY, TUESDAY, A, B, bids, capacity, when
from tests.support.postgres import on_sqlite

pytestmark = on_sqlite


def offered(node):
    node.send(capacity(100))
    node.at("09:30")
    return node


def snapshot(node, name="snapshot"):
    node.close()
    copy = shutil.copytree(node.node.settings.data, node.config.with_name(name))
    node.open()
    return copy


def put_back(node, copy, *, keep=()):
    """Put the whole data folder back, but for the files in `keep`. The node stays stopped."""
    data = node.node.settings.data
    node.close()
    kept = {name: (data / name).read_bytes() for name in keep}
    shutil.rmtree(data)
    shutil.copytree(copy, data)
    for name, content in kept.items():
        (data / name).write_bytes(content)


def forks(node):
    return list(node.read(declared_forks).values())


def test_a_database_that_goes_back_under_a_running_node_is_noticed_at_once(desk, tmp_path):
    node = offered(desk("hu-hr-daily"))
    node.send(bids(B, (100, 1)))
    copy_database(node.node, tmp_path / "standby")
    kept = node.read(journal.last).number
    lost = node.send(bids(A, (100, 9))).entry
    signed = node.read(journal.latest_checkpoint)
    node.at("10:30")
    put_database_back(node.node, tmp_path / "standby")
    node.at("10:31")
    (fork,) = forks(node)
    assert (fork.kept, fork.since, fork.explains(signed)) == (kept, when(MONDAY, "09:30"), True)
    assert {"restored", f"held/bids_close/{DAILY}"} <= set(node.alarms())
    assert node.result(B, DAILY) == []
    # Whoever reads its mailbox on from its last entry finds the notice.
    ((_, notice), *_) = node.sent(A, "rights", after=lost + 1)
    assert b"Send those again" in notice
    assert node.read(journal.get, lost).subject == "lost-entry"
    assert audit(node) == []


def test_a_log_of_the_same_length_with_other_entries_has_gone_back_too(desk):
    node = offered(desk("hu-hr-daily"))
    older = snapshot(node)
    node.send(bids(A, (100, 9)))
    other = snapshot(node, "other")
    put_back(node, older)
    node.open()
    node.send(bids(B, (100, 1)))
    put_back(node, other, keep=[JOURNAL_END_FILE])
    node.open()
    assert "restored" in node.alarms()


def test_a_loss_is_declared_once_and_the_next_one_again(desk):
    node = offered(desk("hu-hr-daily"))
    for count in 1, 2:
        copy = snapshot(node, f"snapshot-{count}")
        node.send(bids(A, (100, 9)))
        put_back(node, copy, keep=[JOURNAL_END_FILE])
        node.open()
        node.restart()
        assert len(forks(node)) == count


@pytest.mark.parametrize(("further", "is_restored"), [(0, False), (1, True)])
def test_the_file_of_an_earlier_release_is_compared_too(desk, further, is_restored):
    node = offered(desk("hu-hr-daily"))
    end = {"entry": node.read(journal.last).number + further, "stamp": node.now}
    node.close()
    (node.node.settings.data / JOURNAL_END_FILE).write_bytes(msgspec.json.encode(end))
    node.open()
    assert ("restored" in node.alarms()) == is_restored


def test_a_restore_that_an_earlier_release_left_pending_is_resumed(desk):
    node = offered(desk("hu-hr-daily"))
    with node.node.database.write() as connection:
        Notes("restored", Resume).put(connection, "", Resume(since=node.now, until=node.now))
    node.restart()
    assert "restored" in node.alarms()


def test_a_database_that_has_lost_everything_says_so(desk):
    node = offered(desk("hu-hr-daily"))
    node.close()
    for file in node.node.settings.data.glob("tieline.db*"):
        file.unlink()
    node.open()
    assert ("restored" in node.alarms(), audit(node)) == (True, [])


@pytest.mark.parametrize("in_place", [True, False], ids=["in place", "through a backup"])
def test_the_operator_can_say_that_the_whole_folder_went_back(desk, tmp_path, in_place):
    node = offered(desk("hu-hr-daily"))
    copy = snapshot(node)
    node.send(bids(A, (100, 9)))
    put_back(node, copy)
    source = "--in-place" if in_place else tmp_path / "backup.db"
    if not in_place:
        assert command("backup", source, "--config", node.config).exit_code == 0
        for file in node.node.settings.data.glob("tieline.db*"):
            file.unlink()
    assert command("restore", source, "--config", node.config).exit_code == 0
    node.open()
    assert "restored" in node.alarms()
    with pytest.raises(Refusal, match=f"Read on after {forks(node)[0].kept}"):
        ask(node, mailbox, A, node.read(journal.last).number + 1)


def test_no_invoice_number_is_used_twice(desk):
    node, numbers = desk("hu-hr-daily"), []
    node.entropy = secrets.token_bytes
    node.act(ISSUER)
    win(node, "hu-hr-daily", MONDAY, TUESDAY, 50, 9)
    copy = snapshot(node)
    for attempt in range(3):
        node.at(date(2027, 1, 25))
        if attempt:
            node.act(ReleaseGates(reason="Nothing is to be taken back."))
        numbers += (invoice.key for invoice in node.find(Invoice, A))
        put_back(node, copy, keep=[JOURNAL_END_FILE])
        node.open()
    assert (numbers[0], len(set(numbers))) == ("INV-2027-000001", 3)


@pytest.fixture
def went_back(link):
    """HU's whole data folder has gone back to before an auction whose results HR holds."""
    both = link("hu-hr-daily")
    node = offered(both.home)
    both.at("09:30")
    look(both)
    both.kept = both.home.read(journal.latest_checkpoint)
    copy = snapshot(node)
    node.send(bids(A, (100, 9)))
    node.at("10:30")
    both.abroad.at("10:30")
    for entry, body in node.sent(HR.tso, "total_result"):
        signature = node.read(journal.content_of, entry.number)[1]
        both.abroad.offer(body, HU.tso, signature)
    both.copy = copy
    return both


def look(both):
    """Have HR witness HU's log, and return the topics of its alarms about that."""

    async def fetch(since):
        return msgspec.json.encode(await head(both.home.node, since))

    settled(both.abroad, witness(both.abroad.node, HU.tso, fetch))
    return [name for name in both.abroad.alarms() if name.startswith("witness")]


def compare(both, witness=None):
    compare_with(both.home.node, HR.tso, witness or LocalWitness(both.abroad.node, HU.tso))
    both.home.node.pipeline.work()


@pytest.mark.parametrize("later", [0, 10], ids=["alone", "behind unsigned documents"])
def test_the_neighbours_documents_show_the_loss_before_the_auction_is_cleared_again(
    went_back, later
):
    node = went_back.home
    for number in range(later):
        went_back.abroad.offer(f"<Unsigned>{number}</Unsigned>".encode(), HU.tso)
    put_back(node, went_back.copy)
    node.open()
    for _ in range(2):
        compare(went_back)
    node.send(bids(B, (100, 1)))
    node.at("10:30")
    (fork,) = forks(node)
    assert [lost.holder for lost in fork.documents] == [HR.tso]
    assert (node.result(B, DAILY), f"held/bids_close/{DAILY}" in node.alarms()) == ([], True)


def test_documents_under_another_key_do_not_hide_the_loss(went_back):
    class WithOtherKeys(LocalWitness):
        def signature(self, entry):
            return super().signature(entry) or b"another key's"

    for number in range(10):
        went_back.abroad.offer(f"<Other>{number}</Other>".encode(), HU.tso)
    put_back(went_back.home, went_back.copy)
    went_back.home.open()
    compare(went_back, WithOtherKeys(went_back.abroad.node, HU.tso))
    assert len(forks(went_back.home)) == 1


def test_a_neighbour_that_answers_late_still_shows_where_the_log_forked(went_back):
    node = went_back.home
    look(went_back)
    put_back(node, went_back.copy)
    node.open()
    last = node.read(journal.last).number
    node.node.clock.move(when(MONDAY, "11:00"))  # The gate fires, and is stamped 10:00.
    compare(went_back)
    (fork,) = forks(node)
    assert (fork.kept, len(fork.checkpoints), "restored" in node.alarms()) == (last, 1, True)


def test_a_neighbour_cannot_feign_a_loss(went_back):
    """It shows what the node signed for another party, and a document that it did not sign."""
    node, honest = went_back.home, LocalWitness(went_back.abroad.node, HU.tso)
    ((for_a, _),) = node.sent(A, "allocation_result")
    body, signature = node.read(journal.content_of, for_a.number)

    class Liar:
        checkpoint = staticmethod(lambda: went_back.abroad.read(journal.latest_checkpoint))

        def documents(self):
            return [honest.documents()[0]._replace(entry=n, id="other") for n in (0, 1)]

        def signature(self, entry):
            return signature

        def body(self, entry):
            return body + b" " * entry

    compare(went_back, Liar())
    assert forks(node) == []


def test_the_witness_and_the_verifier_tell_a_declared_fork_from_a_forgery(went_back, tmp_path):
    node, saved = went_back.home, tmp_path / "kept.json"
    look(went_back)
    saved.write_bytes(msgspec.json.encode(settled(node, head(node.node))))
    put_back(node, went_back.copy)
    node.open()
    assert look(went_back) == [f"witness/{HU.tso}"]
    compare(went_back)
    assert look(went_back) == look(went_back) == [f"witness-fork/{HU.tso}"]
    text = went_back.abroad.get(Alarm, f"witness-fork/{HU.tso}").text
    assert "from 2027-01-11 09:30 CET to 2027-01-11 10:30 CET" in text
    done = command("archive", "verify", "--config", node.config, "--checkpoint", saved)
    assert (done.exit_code, "declares a fork" in done.output) == (1, True)
    assert "of the time declared lost" in done.output


def test_a_fork_excuses_no_change_to_what_came_before_it(went_back):
    node = went_back.home
    look(went_back)
    put_back(node, went_back.copy)
    node.open()
    compare(went_back)
    assert node.read(journal.last, journal.entry.c.subject == FORK)
    early = node.read(journal.last, journal.entry.c.subject == "move-clock").number
    rewrite_history(node, edit(min(early, went_back.kept.size), b"{}", b"{ }"))
    assert look(went_back) == [f"witness/{HU.tso}"]
