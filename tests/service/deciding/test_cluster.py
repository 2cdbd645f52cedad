"""Two daemons' pipelines on one database, each moved a step at a time."""

import shutil
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import msgspec
import pytest
from sqlalchemy import delete, text
from sqlalchemy.exc import OperationalError

from adapter.archive.entry import EntryKind
from adapter.core.market.auctions.actions import CancelAuction
from adapter.core.market.model.auctions import Auction, Phase
from adapter.core.values.faults import Unknown
from adapter.service.bootstrap import open_node
from adapter.service.clock import DatabaseClock
from adapter.service.config.settings import load_settings
from adapter.service.deciding.relay import decode_answer, encode_answer
from adapter.service.errors import CannotStart, Unavailable
from adapter.service.workers import writing
from adapter.store import journal
from adapter.store.tables import member
from tests.support.daemons import eventually, second_machine_config
from tests.support.desk import as_bytes, refusal_codes
from tests.support.market import DAILY, MONDAY, A, B, bids, capacity, when
from tests.support.postgres import on_postgres


@pytest.fixture
def office(desk):
    node = desk("hu-hr-daily")
    node.send(capacity(100))
    node.at("09:00")
    return node


@pytest.fixture
def follower(office, cleanup):
    settings = load_settings(second_machine_config(office.config, "second"))
    shutil.copy(office.node.settings.operator_token_file, settings.operator_token_file)
    return cleanup.enter_context(open_node(settings))


def bid_at(node, office, party):
    body = as_bytes(bids(party, (10, 5)))
    return node.submit(office.principal(party), EntryKind.DOCUMENT, body)


def answer(future, *nodes):
    for _ in range(4):
        for node in nodes:
            node.pipeline.work()
    return future.result(0)


@on_postgres
def test_no_gate_fires_while_another_daemon_holds_a_message_stamped_before_it(office, follower):
    held = bid_at(follower, office, A)
    office.node.clock.move(when(MONDAY, "10:00"))
    late = bid_at(office.node, office, B)
    office.node.pipeline.work()
    assert (late.done(), office.get(Auction, DAILY).phase) == (False, Phase.OFFERED)

    assert refusal_codes(answer(late, follower, office.node)) == ["A57"]
    assert (held.result(0).accepted, held.result().entry.stamp) == (True, when(MONDAY, "09:00"))
    assert held.result().acknowledgement == office.sent(A, after=held.result().entry.number)[0][1]
    assert office.won(A, DAILY) == [10] * 24


@on_postgres
def test_a_follower_gives_the_leaders_results_and_refusals(office, follower):
    def act(auction):
        action = CancelAuction(auction=auction, reason="a test")
        body = msgspec.json.encode(action)
        asked = follower.submit(follower.itself, EntryKind.ACTION, body, action.verb)
        return answer(asked, follower, office.node)

    assert act(DAILY).result == office.get(Auction, DAILY)
    refusal = act("HU-HR-D-1").refusal
    assert (type(refusal), "HU-HR-D-1" in str(refusal)) == (Unknown, True)


def test_an_answer_keeps_the_classes_of_its_result_on_the_way(office):
    asked = bid_at(office.node, office, A)
    auction = office.get(Auction, DAILY)
    sent = answer(asked, office.node)
    for result in [auction, auction], {"one": (auction, 1)}, None:
        sent = replace(sent, result=result)
        assert decode_answer(encode_answer(sent)) == sent


@on_postgres
@pytest.mark.parametrize("leads", [True, False])
def test_an_expelled_daemon_commits_nothing(office, follower, leads):
    node, last = office.node if leads else follower, office.read(journal.last)
    held = bid_at(node, office, A)
    with office.node.database.write() as connection:
        connection.execute(delete(member).where(member.c.leads == leads))
    with pytest.raises(Unavailable, match="cut off from the database"):
        node.pipeline.work()
    assert isinstance(held.exception(0), Unavailable)
    assert office.read(journal.last) == last
    assert office.read(lambda c: c.scalar(text("SELECT count(*) FROM inbox"))) == 0


@on_postgres
def test_a_leader_that_stalls_inside_its_transaction_neither_blocks_nor_commits(
    office, follower, monkeypatch
):
    term = office.node.pipeline.term

    def stall(*letter):
        """Stands between a decision and its commit, while the leader's presence ends."""
        monkeypatch.undo()
        with follower.database.read() as other:
            ending = "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE application_name = :name"
            other.execute(text(ending), {"name": f"tieline {term} presence"})
        eventually(lambda: follower.pipeline.term is not None)
        follower.pipeline.work()
        return write(*letter)

    write = writing.write_document
    held, before = bid_at(office.node, office, A), office.read(journal.last).number
    monkeypatch.setattr(writing, "write_document", stall)
    with pytest.raises(OperationalError, match=r"terminating connection|closed the connection"):
        office.node.pipeline.work()
    assert isinstance(held.exception(0), Unavailable)
    with follower.database.read() as connection:
        assert journal.last(connection).number == before + 4, (
            "a receipt, one bid, its answer and its trace"
        )


@on_postgres
@pytest.mark.parametrize(
    ("made", "message"), [(False, "copy the node's keys there"), (True, "with other keys")]
)
def test_a_daemon_without_the_nodes_keys_is_refused(office, made, message):
    settings = load_settings(second_machine_config(office.config, "second", keys=False))
    if made:
        (settings.data / "keys").mkdir()
    with pytest.raises(CannotStart, match=message), open_node(settings):
        pass


def test_the_database_clock_follows_the_server_and_not_this_machine():
    clock = DatabaseClock()
    for hours in 5, -5:
        server = datetime.now(UTC) + timedelta(hours=hours)
        clock.synchronise(lambda stated=server: stated)
        assert server <= clock.now() < server + timedelta(minutes=10)
