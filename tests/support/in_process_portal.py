"""The API and the portal of a `Desk`, served in the test's process for reading."""

import asyncio
from contextlib import contextmanager
from datetime import UTC, datetime

from aiohttp.test_utils import TestClient, TestServer

from adapter.channels.http.app import create_app
from adapter.core.engine.senders import Role
from adapter.portal.app import add_portal
from adapter.service.access import logins
from adapter.service.access.users import USERS, PasswordHash, User
from tests.portal.surfer import Shown


class Reader:
    """Fetches a trader's pages from a desk."""

    def __init__(self, desk, runner, client):
        self.desk, self.run, self._client, self._cookies = desk, runner.run, client, {}

    def _cookie(self, trader):
        if trader not in self._cookies:
            no_password = PasswordHash(b"", b"", 1024, 8, 1)
            user = User(f"user-{trader.lower()}", trader, Role.TRADER, self.desk.now, no_password)
            with self.desk.node.database.write() as connection:
                USERS.put(connection, user.name, user)
            secret = self.run(logins.log_in(self.desk.node, user, datetime.now(UTC)))
            self._cookies[trader] = f"tieline-{self.desk.eic}={secret}"
        return self._cookies[trader]

    def page(self, trader, path):
        headers = {"Cookie": self._cookie(trader)}

        async def fetch():
            async with self._client.get(path, headers=headers) as reply:
                return Shown((reply.status, await reply.read(), reply.headers))

        shown = self.run(fetch())
        assert shown.status == 200, shown.text
        return shown


@contextmanager
def reader_of(desk):
    async def start():
        add_portal(app := create_app(desk.node))
        await (client := TestClient(TestServer(app))).start_server()
        return client

    with asyncio.Runner() as runner:
        client = runner.run(start())
        try:
            yield Reader(desk, runner, client)
        finally:
            runner.run(client.close())
