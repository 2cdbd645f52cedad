"""Traders who keep raising their bids while something happens to the node."""

import threading
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime
from typing import NamedTuple

import click

from adapter.store import journal
from tests.support.daemons import eventually
from tests.support.desk import CODEC
from tests.support.market import bids

MAX_ATTEMPTS = 900
# Every document is verified and validated afterwards, which takes longer than sending it.
PAUSE_SECONDS = 0.1


class Acknowledged(NamedTuple):
    """A bid document that the node accepted, with the acknowledgement in `answer`."""

    party: str
    mw: int
    entry: int
    stamp: datetime
    body: bytes
    answer: bytes


class Bidding:
    """Each trader bids its revision number in MW, until it is rejected or the block is left.

    After a 503 or no reply it sends the same bytes to the next daemon, as the manual says.
    """

    def __init__(self, daemons, traders, **auction):
        self._daemons, self._traders, self._auction = daemons, traders, auction
        self._stop = threading.Event()
        self.acknowledged, self.unavailable = [], 0

    def __enter__(self):
        self._pool = ThreadPoolExecutor(len(self._traders))
        self._runs = [
            self._pool.submit(self._bid, *numbered) for numbered in enumerate(self._traders)
        ]
        return self

    def __exit__(self, error, *_):
        self._stop.set()
        self._pool.shutdown(wait=not error)
        for run in () if error else self._runs:
            run.result()

    def until_more(self, count):
        enough = len(self.acknowledged) + count
        eventually(lambda: len(self.acknowledged) >= enough)

    def _bid(self, turn, party):
        revision = 1
        for _ in range(MAX_ATTEMPTS):
            if self._stop.wait(PAUSE_SECONDS):
                return
            body = CODEC.write(bids(party, (revision, 5), revision=revision, **self._auction))
            client = self._daemons[turn % len(self._daemons)].as_(self._traders[party])
            try:
                reply = client.request("POST", "/api/v1/documents", body)
            except click.ClickException:
                reply = None
            if reply is None or reply.status == 503:
                self.unavailable += reply is not None
                turn += 1
            elif reply.status == 200:
                stamp = datetime.fromisoformat(reply.headers["Tieline-Stamp"])
                entry = int(reply.headers["Tieline-Entry"])
                self.acknowledged.append(
                    Acknowledged(party, revision, entry, stamp, body, reply.body)
                )
                revision += 1
            else:
                assert (reply.status, b"A57" in reply.body) == (422, True), reply.body
                return


def assert_all_kept(database, acknowledged):
    assert acknowledged
    with database.read() as connection:
        for bid in acknowledged:
            assert journal.content_of(connection, bid.entry)[0] == bid.body
            assert journal.content_of(connection, bid.entry + 1)[0] == bid.answer
