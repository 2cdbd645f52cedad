import asyncio
import threading
from contextlib import nullcontext

from aiohttp.test_utils import make_mocked_request

from adapter.channels.http import app
from adapter.core.engine.senders import Role
from adapter.service.callers.tokens import Tokens
from tests.support.market import A


def test_unknown_tokens_share_a_look_but_never_one_that_began_before_they_came(desk, monkeypatch):
    node, looks = desk("hu-hr-daily").node, []
    looked, go_on = threading.Event(), threading.Event()

    class Elsewhere(Tokens):
        def catch_up(self):
            looks.append(super().catch_up())
            looked.set()
            assert go_on.wait(60)

    tokens = Elsewhere(node.database)
    learn = app.token_reload_middleware(tokens)
    monkeypatch.setattr(app, "keeping_place", lambda _: nullcontext())

    def ask(secret):
        async def identify(_):
            return tokens.identify(secret)

        request = make_mocked_request("GET", "/", {"Authorization": f"Bearer {secret}"})
        return asyncio.create_task(learn(request, identify))

    async def run():
        wrong = [ask(f"wrong{n}") for n in range(20)]
        assert await asyncio.to_thread(looked.wait, 60)
        _, secret = node.tokens.issue(A, Role.TRADER, node.clock.now())
        right = [ask(secret) for _ in range(20)]
        await asyncio.sleep(0)
        go_on.set()
        assert await asyncio.gather(*wrong) == [None] * 20
        assert [who.party for who in await asyncio.gather(*right)] == [A] * 20

    asyncio.run(run())
    assert len(looks) == 2
