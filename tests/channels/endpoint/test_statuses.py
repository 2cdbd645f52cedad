"""The limits on statuses that nobody takes. test_amqp.py has the rest, with a real broker."""

import asyncio

import pytest
from proton import Message

from adapter.channels.endpoint import statuses
from adapter.channels.endpoint.broker import Incoming, Settlement
from adapter.core.engine.turn import Alarm


def alarms(office):
    return {alarm.id for alarm in office.find(Alarm) if alarm.id.startswith("amqp")}


def settlements(office, message, times):
    """Bring a message so many times, as a broker does if it is released."""
    taker, found = statuses.Statuses(office.node), []

    async def bring():
        for _ in range(times):
            incoming = Incoming(message, "it is not AMQP", found.append)
            taking = asyncio.create_task(taker.take("reply", True, incoming))
            while not taking.done():
                office.node.pipeline.work()  # A desk has no thread that decides.
                await asyncio.sleep(0.01)
            await taking

    asyncio.run(bring())
    return found


def test_a_reply_is_released_as_often_as_it_comes(desk):
    office = desk("hu-hr-daily")
    assert settlements(office, Message(correlation_id="theirs"), 3) == [Settlement.RELEASED] * 3
    assert alarms(office) == {"amqp/foreign-reply"}


@pytest.mark.parametrize("limit", ["MAX_UNCLAIMED", "MAX_UNCLAIMED_SECONDS"])
def test_beyond_a_limit_it_is_rejected_with_an_alarm_of_its_own(desk, monkeypatch, limit):
    monkeypatch.setattr(statuses, limit, 0)
    office = desk("hu-hr-daily")
    assert settlements(office, Message(correlation_id="theirs"), 2) == [Settlement.RELEASED, Settlement.REJECTED]  # fmt: skip
    assert alarms(office) == {"amqp/foreign-reply", "amqp/unclaimed-reply"}


def test_an_unreadable_status_is_rejected_with_an_alarm(desk):
    office = desk("hu-hr-daily")
    assert (settlements(office, None, 1), alarms(office)) == (
        [Settlement.REJECTED],
        {"amqp/rejected"},
    )
