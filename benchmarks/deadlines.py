"""Auction deadlines a few seconds ahead, on the real clock."""

import time
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta

from adapter.cli.demo.sandbox import Daemon


def move(daemon: Daemon, auctions: Iterable[str], deadline: str, seconds: int) -> datetime:
    to = datetime.now(UTC).replace(microsecond=0) + timedelta(seconds=seconds)
    for auction in auctions:
        change = {"auction": auction, "deadline": deadline, "to": to, "reason": "benchmark"}
        daemon.operator.call("POST", "/api/v1/actions/move-auction", change)
    return to


def wait_until(instant: datetime) -> None:
    time.sleep(max(0, instant.timestamp() - time.time()))


def wait_for_clearings(daemon: Daemon, count: int, logged: int) -> None:
    """Wait until the log shows `count` closed auctions after the byte offset `logged`.

    A request to the node would itself have to wait, or would slow the node down.
    """
    with daemon.log.open("rb") as log:
        log.seek(logged)
        while count > 0:
            time.sleep(0.02)
            count -= sum(b'"bids_close"' in line for line in log.readlines())
