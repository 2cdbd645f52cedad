import asyncio
from datetime import datetime, timedelta

from apscheduler.schedulers import base

from adapter.service.deciding import timer


def test_it_rings_on_though_the_wall_clock_was_set_back(monkeypatch):
    class Slow(datetime):
        @classmethod
        def now(cls, zone=None):
            return datetime.now(zone) - timedelta(hours=1)

    async def rings():
        heard = asyncio.Queue()
        clock = timer.Timer(lambda: heard.put_nowait(None), None)
        clock.start()
        await heard.get()
        monkeypatch.setattr(base, "datetime", Slow)
        async with asyncio.timeout(60):
            found = [await heard.get() for _ in range(3)]
        clock.stop()
        return found

    monkeypatch.setattr(timer, "LOOK_SECONDS", 0.01)
    assert len(asyncio.run(rings())) == 3
