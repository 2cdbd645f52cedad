"""Writing the records in batches must never show in what is read."""

import random
from datetime import timedelta

import msgspec
import pytest
from sqlalchemy import update

from adapter.core.engine import gates
from adapter.core.engine.gates import Gate, GateKind
from adapter.core.engine.records import Draft
from adapter.store import records as stored
from adapter.store.records import BatchedRecords, RecordCache, StoredRecords
from adapter.store.tables import record
from tests.support.market import MORNING
from tests.support.postgres import on_both_engines, on_postgres
from tests.support.statements import before_each_statement


@on_both_engines
def test_every_question_sees_the_changes_that_are_not_yet_written(database, monkeypatch):
    # So little that most records are forgotten before they are asked for.
    monkeypatch.setattr(stored, "MAX_REMEMBERED_BYTES", 600)
    dice, model = random.Random(1), Draft()
    with database.write() as connection:
        records = BatchedRecords(connection, RecordCache())
        for _ in range(400):
            due = MORNING + timedelta(minutes=dice.randrange(4))
            gate, change = (
                Gate(step=GateKind.OFFER, subject=dice.choice("abcdefgh"), due=due),
                Draft(),
            )
            dice.choice([change.put, change.put, change.remove])(gate)
            records.apply(change.changes)
            model.apply(change.changes)
            key, question = f"offer/{dice.choice('abcdefgh')}", dice.randrange(8)
            if question == 0:
                assert records.find(Gate) == model.find(Gate)
            elif question == 1:
                assert list(records.first_gates()) == gates.due_first(model.find(Gate))
            elif question == 2:
                records.prefetch(Gate, [key, "offer/a", "offer/b", "offer/c"])
                assert records.get(Gate, key) == model.get(Gate, key)
            elif question < 5:
                assert records.get(Gate, key) == model.get(Gate, key)
        records.flush()
    with database.read() as connection:
        assert StoredRecords(connection).find(Gate) == model.find(Gate) != []


def offer(subject):
    return Gate(step=GateKind.OFFER, subject=subject, due=MORNING)


def putting(*gates):
    return {Gate: {gate.key: gate for gate in gates}}


@on_both_engines
def test_gates_that_are_due_together_are_loaded_once(database):
    fired, statements = [], []
    with database.write() as connection:
        StoredRecords(connection).apply(putting(*map(offer, "cab")))
        records = BatchedRecords(connection, RecordCache())
        with before_each_statement(statements.append):
            for _ in range(4):
                fired.append((gate := records.first_gate()).subject)
                sets_off = {"offer/aa": offer("aa")} if gate.subject == "a" else {}
                records.apply({Gate: {gate.key: None, **sets_off}})
    assert fired == ["a", "aa", "b", "c"]
    assert len(statements) == 1


@on_postgres
def test_prefetching_other_records_leaves_a_batch_unwritten(database):
    with database.write() as connection:
        records = BatchedRecords(connection, RecordCache())
        records.apply(putting(offer("a")))
        records.prefetch(Gate, ["offer/a", "offer/b", "offer/c"])
        assert StoredRecords(connection).find(Gate) == []


@on_both_engines
def test_prefetching_changes_no_answer_even_if_a_record_is_damaged(database):
    with database.write() as connection:
        StoredRecords(connection).apply(putting(*map(offer, "abc")))
        connection.execute(update(record).where(record.c.key == "offer/a").values(body=b"{"))
        records = StoredRecords(connection)
        records.prefetch(Gate, ["offer/a", "offer/b", "offer/d"])
        assert [records.get(Gate, f"offer/{name}") for name in "bd"] == [offer("b"), None]
        with pytest.raises(msgspec.DecodeError, match="truncated"):
            records.get(Gate, "offer/a")
