import asyncio
from datetime import timedelta
from itertools import count

from adapter.service.deciding import watermark
from adapter.service.deciding.watermark import MAX_TURNS, Watermark
from tests.support.market import MORNING

TICK = timedelta(microseconds=10)


def play(script):
    """Each reading of the clock is a tick later. `passed` has the marks, in ticks."""
    mark, ticks, passed = Watermark(), count(), []

    def now():
        return MORNING + TICK * next(ticks)

    async def main():
        mark.bind(now, lambda until: passed.append((until - MORNING) // TICK))
        async with asyncio.timeout(60):
            await script(mark, now, passed)

    with asyncio.Runner(loop_factory=lambda: asyncio.SelectorEventLoop(mark)) as runner:
        runner.run(main())


async def next_mark(passed):
    before = len(passed)
    while len(passed) == before:
        await asyncio.sleep(0.005)
    return passed[-1]


def test_a_loop_that_is_never_idle_passes_an_earlier_mark_in_the_end():
    async def script(mark, now, passed):
        mark.request_advance()
        for _ in range(MAX_TURNS - 1):
            await asyncio.sleep(0)
        assert passed == []
        await asyncio.sleep(0)
        assert passed == [0]

    play(script)


def test_a_mark_does_not_wait_for_the_turns_of_an_earlier_one():
    async def script(mark, now, passed):
        mark.request_advance()
        await asyncio.sleep(0)
        mark.request_advance()
        for _ in range(MAX_TURNS):
            await asyncio.sleep(0)
        assert passed == [0, 1]

    play(script)


def test_a_hold_keeps_the_mark_before_it_until_it_ends(monkeypatch):
    async def script(mark, now, passed):
        with mark.holding(now()):
            mark.request_advance()
            assert await next_mark(passed) == -1
        assert await next_mark(passed) > 0

    monkeypatch.setattr(watermark, "HOLD_SECONDS", 60)
    play(script)


def test_a_hold_runs_out_as_counted_from_the_arrival(monkeypatch):
    async def script(mark, now, passed):
        with mark.holding(now()):
            mark.request_advance()
            while await next_mark(passed) < 0:
                pass
        with mark.holding(now() - timedelta(seconds=1)):
            mark.request_advance()
            assert await next_mark(passed) > 0

    monkeypatch.setattr(watermark, "HOLD_SECONDS", 0.05)
    play(script)
