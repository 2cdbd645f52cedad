"""The floors: what the libraries alone take for the same bytes, on one core, in the same run."""

import time
from collections.abc import Callable
from typing import NamedTuple

from lxml import etree

from adapter.archive.entry import Way
from adapter.cli.demo.sandbox import Daemon
from adapter.service.bootstrap import open_database
from adapter.service.config.node_keys import node_keys
from adapter.shipped import shipped
from adapter.store import journal
from adapter.store.packing import pack

SCHEDULE = "schedule-5.2"


class Output(NamedTuple):
    """The documents that a node has sent, and the time to sign and to compress them again."""

    documents: int
    size: int
    signing_seconds: float
    packing_seconds: float


def seconds(work: Callable[..., object], *arguments: object) -> float:
    began = time.perf_counter()
    work(*arguments)
    return time.perf_counter() - began


def schema_file(kind: str = SCHEDULE) -> str:
    return str(shipped("schemas") / f"cim/{kind}.xsd")


def bare_lxml(xml: bytes, kind: str = SCHEDULE) -> Callable[[], object]:
    schema = etree.XMLSchema(file=schema_file(kind))
    return lambda: schema.assertValid(etree.fromstring(xml))


def last_entry(daemon: Daemon) -> int:
    with open_database(daemon.settings) as database, database.read() as connection:
        last = journal.last(connection)
    return last.number if last else 0


def output_since(daemon: Daemon, entry: int) -> Output:
    """Sign and compress again what the node has sent after `entry`, except acknowledgements."""
    keys, found = node_keys(daemon.settings), []
    with open_database(daemon.settings) as database, database.read() as connection:
        for stored in journal.whole_log(connection, entry):
            if stored.entry.direction is Way.OUT and stored.entry.subject != "acknowledgement":
                found.append(
                    (
                        1,
                        len(stored.body),
                        seconds(keys.sign, stored.body),
                        seconds(pack, stored.body),
                    )
                )
    return Output(*map(sum, zip((0, 0, 0, 0), *found, strict=True)))
