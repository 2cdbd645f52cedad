import asyncio
from itertools import count

from adapter.core.ground.calendar import DAY
from adapter.service.deciding import watermark
from adapter.service.deciding.watermark import MAX_TURNS, Watermark
from tests.support.market import MORNING


def play(script):
    """Each reading of the clock is a day later. Gives the marks that were passed, in days."""
    mark, days, passed = Watermark(), count(), []

    async def main():
        def now():
            return MORNING + DAY * next(days)

        mark.serve(now, lambda until: passed.append((until - MORNING).days))
        await script(mark, now, passed)

    with asyncio.Runner(loop_factory=lambda: asyncio.SelectorEventLoop(mark)) as runner:
        runner.run(main())


def test_a_loop_that_is_never_idle_passes_an_earlier_mark_in_the_end():
    async def script(mark, now, passed):
        mark.ask()
        for _ in range(MAX_TURNS - 1):
            await asyncio.sleep(0)
        assert passed == []
        await asyncio.sleep(0)
        assert passed == [0]

    play(script)


def test_a_hold_keeps_the_mark_before_it_until_it_ends_or_runs_out(monkeypatch):
    async def script(mark, now, passed):
        with mark.holding(now()):
            mark.ask()
            await asyncio.sleep(0.001)
            assert passed == [-1]
        await asyncio.sleep(0.001)
        assert passed[-1] > 0
        monkeypatch.setattr(watermark, "HOLD_SECONDS", 0.001)
        with mark.holding(held := now()):
            mark.ask()
            while passed[-1] <= (held - MORNING).days:
                await asyncio.sleep(0.001)

    play(script)
