"""Writing the records in batches must never show in what is read."""

import random
from datetime import timedelta

from adapter.core.machinery import gates
from adapter.core.machinery.gates import Gate, Step
from adapter.core.machinery.records import Draft
from adapter.store import records as stored
from adapter.store.records import BatchedRecords, Memory, StoredRecords
from tests.support.market import MORNING
from tests.support.postgres import on_both_engines


@on_both_engines
def test_every_question_sees_the_changes_that_are_not_yet_written(database, monkeypatch):
    # So little that most records are forgotten before they are asked for.
    monkeypatch.setattr(stored, "MAX_REMEMBERED_BYTES", 600)
    dice, model = random.Random(1), Draft()
    with database.write() as connection:
        records = BatchedRecords(connection, Memory())
        for _ in range(400):
            due = MORNING + timedelta(minutes=dice.randrange(50))
            gate, change = Gate(step=Step.OFFER, subject=dice.choice("abcdefgh"), due=due), Draft()
            dice.choice([change.put, change.put, change.remove])(gate)
            records.apply(change.changes)
            model.apply(change.changes)
            key, question = f"offer/{dice.choice('abcdefgh')}", dice.randrange(8)
            if question == 0:
                assert records.find(Gate) == model.find(Gate)
            elif question == 1:
                assert records.first_gate() == gates.first(model.find(Gate))
            elif question == 2:
                records.prefetch(Gate, [key, "offer/a", "offer/a\x00"])
                assert records.get(Gate, key) == model.get(Gate, key)
            elif question < 5:
                assert records.get(Gate, key) == model.get(Gate, key)
        records.flush()
    with database.read() as connection:
        assert StoredRecords(connection).find(Gate) == model.find(Gate) != []
