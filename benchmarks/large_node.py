"""A node with 20 borders and 500 traders, in its second week and after a year of daily auctions.

Each trader is admitted on one border, except for a regular one that is admitted on all. On every
border and day both directions are offered. The regular trader and two others, who take turns, bid
for the export under their credit limits, nominate, and are confirmed. Every month they are
invoiced, and pay.
"""

import logging
import statistics
import timeit
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from datetime import date
from datetime import time as clock
from decimal import Decimal
from functools import partial
from itertools import chain
from pathlib import Path

import msgspec
import structlog
from msgspec.structs import replace

from adapter.archive.entry import EntryKind
from adapter.cli.client import Client
from adapter.cli.demo.sandbox import Daemon, Zone, border_settings, invented_eic, write_settings
from adapter.core.engine.actions import Action
from adapter.core.engine.senders import Role
from adapter.core.market.model.rights import Right
from adapter.core.market.parties import RegisterParty
from adapter.core.market.settlement.guarantees import RecordGuarantee
from adapter.core.market.settlement.invoices import open_invoices
from adapter.core.market.settlement.payments import ImportPayments, Remittance
from adapter.core.values.calendar import DAY, Interval, at
from adapter.core.values.messages import Document, TimeSeries
from adapter.core.values.series import euros
from adapter.documents import drafts
from adapter.service.bootstrap import open_database, open_node
from adapter.service.callers.tokens import Principal
from adapter.service.clock import SandboxClock
from adapter.service.config.settings import load_settings
from adapter.service.node import Node
from adapter.store import journal
from adapter.store.records import StoredRecords
from benchmarks import market
from benchmarks.figures import report
from benchmarks.market import CODEC, HOME
from tests.portal.surfer import Surfer, new_user
from tests.support.accounts import ISSUER
from tests.support.daemons import amend

BORDERS, TRADERS, DAYS, RUNS = 20, 500, 365, 9
RULEBOOK, PAY_DAY = "harmonised-daily", 20
# The days on which the node first works, and on which it is measured as a young one.
FIRST_DAY, YOUNG_DAY = date(2027, 1, 5), date(2027, 1, 18)
ZONES = [Zone(f"N{chr(ord('A') + n)}") for n in range(BORDERS)]
REGULAR, *OTHERS = (invented_eic(f"T{n}") for n in range(TRADERS))


def _border(zone: Zone) -> str:
    return f"{HOME.name}-{zone.name}"


def _admitted(zone: Zone) -> list[str]:
    """Return the traders who are admitted on this border alone."""
    return OTHERS[ZONES.index(zone) :: BORDERS]


def _bidders(zone: Zone, day: date) -> list[str]:
    admitted, turn = _admitted(zone), 2 * day.toordinal()
    return [REGULAR, *(admitted[(turn + n) % len(admitted)] for n in range(2))]


def _capacity(zone: Zone, day: date) -> Document:
    directions = (HOME.area, zone.area), (zone.area, HOME.area)
    series = [drafts.capacity_series(*areas, Interval.of_day(day), 100) for areas in directions]
    return drafts.capacity(f"{zone.name}-{day}", HOME.tso, HOME.tso, series)


def _bid(trader: str, zone: Zone, day: date, revision: int = 1) -> Document:
    """Return a bid for 40 MW. Three of them exceed the offer, and each wins at least 20 MW."""
    auction, whole = f"{_border(zone)}-D-{day:%Y%m%d}", Interval.of_day(day)
    rank = _bidders(zone, day).index(trader)
    prices = [Decimal(300 - 100 * rank + hour) / 100 for hour in range(whole.minutes // 60)]
    series = drafts.bid_series("1", auction, HOME.area, zone.area, whole, 40, prices)
    return drafts.bids(auction, trader, HOME.tso, whole, [series], revision=revision)


class _History:
    """Plays the market's days on a node in this process, which saves the time of HTTP."""

    def __init__(self, node: Node) -> None:
        self._node = node

    def register(self) -> None:
        borders: dict[str, tuple[str, ...] | None] = {REGULAR: None}
        borders |= {code: (_border(zone),) for zone in ZONES for code in _admitted(zone)}
        self._act(RegisterParty(eic=zone.tso, name=zone.name, role=Role.TSO) for zone in ZONES)
        self._act(
            RegisterParty(eic=code, name=code, role=Role.TRADER, borders=admitted_on)
            for code, admitted_on in borders.items()
        )
        self._act(RecordGuarantee(party=code, amount=Decimal(10**7)) for code in borders)
        self._act([ISSUER])

    def morning(self, today: date) -> None:
        """Offer tomorrow's capacity and take the bids. The auctions are then still open."""
        day = today + DAY
        self._move_clock(today, clock(8, 30))
        self._send(Role.OPERATOR, (_capacity(zone, day) for zone in ZONES))
        self._move_clock(today, clock(9, 10))
        self._send(
            Role.TRADER, (_bid(code, zone, day) for zone in ZONES for code in _bidders(zone, day))
        )

    def afternoon(self, today: date) -> None:
        """Clear the auctions, and have every right nominated and confirmed."""
        day, cut_off = today + DAY, clock(15, 30)
        self._move_clock(today, clock(12))
        trades = {zone: list(self._trades(zone, day)) for zone in ZONES}
        by_trader = defaultdict(list)
        for trade in chain(*trades.values()):
            by_trader[trade.out_party].append(trade)
        nominations = (
            drafts.nomination(f"{day}", code, HOME.tso, day, series)
            for code, series in by_trader.items()
        )
        self._send(Role.TRADER, nominations)
        self._move_clock(today, cut_off)
        closing = (
            drafts.nomination(f"{day}", zone.tso, HOME.tso, day, series, created=at(today, cut_off))
            for zone, series in trades.items()
        )
        self._send(Role.TSO, (replace(draft, type="A04", sender_role="A04") for draft in closing))
        if today.day == PAY_DAY:
            self._act([ImportPayments(payments=tuple(self._payments(today)))])

    def _trades(self, zone: Zone, day: date) -> Iterator[TimeSeries]:
        with self._node.database.read() as connection:
            rights = StoredRecords(connection).find(Right, _border(zone), Interval.of_day(day))
        assert len(rights) == len(_bidders(zone, day))
        for right in rights:
            ends = HOME.area, zone.area, right.holder, right.holder
            yield drafts.schedule_series(right.cai, *ends, right.cai, day, 20)

    def _payments(self, today: date) -> Iterator[Remittance]:
        with self._node.database.read() as connection:
            records = StoredRecords(connection)
            for code in REGULAR, *OTHERS:
                for invoice in open_invoices(records, code):
                    number, amount = invoice.key, euros(invoice.open_cents)
                    yield Remittance(reference=number, day=today, amount=amount, invoice=number)

    def _move_clock(self, day: date, to: clock) -> None:
        assert isinstance(self._node.clock, SandboxClock)
        self._node.clock.move(at(day, to))
        self._decide([(self._node.itself, EntryKind.NOTE, b"{}", "move-clock")])

    def _act(self, actions: Iterable[Action]) -> None:
        self._decide(
            (self._node.itself, EntryKind.ACTION, msgspec.json.encode(action), action.verb)
            for action in actions
        )

    def _send(self, role: Role, documents: Iterable[Document]) -> None:
        self._decide(
            (Principal(draft.sender, role, "history"), EntryKind.DOCUMENT, CODEC.write(draft), "")
            for draft in documents
        )

    def _decide(self, messages: Iterable[tuple[Principal, EntryKind, bytes, str]]) -> None:
        answers = [self._node.submit(*message) for message in messages]
        self._node.pipeline.work()
        for answer in answers:
            assert answer.result().accepted, answer.result().refusal


def build(folder: Path, today: date) -> Path:
    """Make a node whose history ends during that day's bidding, and return its settings file."""
    borders = [border_settings(HOME, zone, [RULEBOOK], [RULEBOOK]) for zone in ZONES]
    config = write_settings(folder, HOME, borders, at(FIRST_DAY, clock(8)))
    if server := market.POSTGRES.get():
        amend(config, server.new_database())
    structlog.configure(wrapper_class=structlog.make_filtering_bound_logger(logging.WARNING))
    with open_node(load_settings(config)) as node:
        history = _History(node)
        history.register()
        for earlier in Interval(at(FIRST_DAY), at(today)).days():
            history.morning(earlier)
            history.afternoon(earlier)
        history.morning(today)
    return config


def _milliseconds(work: Callable[[], object]) -> float:
    return statistics.median(timeit.repeat(work, number=1, repeat=RUNS)) * 1e3


def _show(user: Surfer, path: str) -> None:
    assert user.get(path).status == 200


def _start(daemon: Daemon) -> None:
    daemon.start()
    daemon.wait_until_ready()


def _answers(daemon: Daemon, today: date, last_entry: int) -> dict[str, float]:
    """Return the median times of pages and of a bid, for the operator and the regular trader."""
    token = daemon.operator.call("POST", f"/api/v1/parties/{REGULAR}/tokens")["token"]
    client = Client(daemon.url, token)
    operator, trader = new_user(daemon, "operator", ""), new_user(daemon, "trader", REGULAR)
    bids = [CODEC.write(_bid(REGULAR, ZONES[0], today + DAY, 2 + n)) for n in range(RUNS)]
    mailbox = "/api/v1/mailbox?after={}"
    work: dict[str, Callable[[], object]] = {
        "the operator's board": partial(_show, operator, "/board"),
        "the operator's page of accounts": partial(_show, operator, "/accounts"),
        "a bid with its credit check": lambda: market.send(client, bids.pop(0)),
        "the first mailbox page": partial(client.fetch, mailbox.format(0)),
        "a recent mailbox page": partial(client.fetch, mailbox.format(last_entry - 5000)),
        "the trader's home page": partial(_show, trader, "/today"),
        "the trader's account": partial(_show, trader, f"/accounts/{REGULAR}"),
    }
    return {f"{what}, ms": _milliseconds(call) for what, call in work.items()}


def _audit(config: Path, entries: int) -> dict[str, float]:
    seconds, peak = market.measure_command(config, "archive", "audit")
    return {"the audit, ms an entry": 1e3 * seconds / entries, "the audit's peak memory, MB": peak}


def _size(daemon: Daemon) -> tuple[int, int]:
    """Return the number of entries in the journal, and the bytes of the database."""
    with open_database(daemon.settings) as database, database.read() as connection:
        last = journal.last(connection)
        assert last is not None
        query = (
            "SELECT pg_database_size(current_database())"
            if database.shared
            else "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size"
        )
        return last.number, connection.exec_driver_sql(query).scalar_one()


def measure(config: Path, today: date) -> dict[str, float]:
    """Return the figures of a node that `build` has made, each under its name and unit."""
    daemon = Daemon(config)
    entries, size = _size(daemon)
    figures = {
        "entries": entries,
        "the disk, MB": size / 1e6,
        "the disk, bytes an entry": size / entries,
    }
    try:
        starts = []
        for _ in range(3):
            daemon.stop()
            starts.append(timeit.timeit(partial(_start, daemon), number=1))
        figures["start-up, s"] = statistics.median(starts)
        figures |= _answers(daemon, today, entries)
    finally:
        daemon.stop()
    return figures | _audit(config, entries)


def run(folder: Path, scale: float) -> None:
    days = {"young": YOUNG_DAY, "old": YOUNG_DAY + DAY * round(DAYS * scale)}
    young, old = (measure(build(folder / age, today), today) for age, today in days.items())
    for what, earlier in young.items():
        report(
            f"{what}: week 2, and on {days['old']}",
            "{:,.2f}, {:,.2f} ({:.2f})",
            earlier,
            old[what],
            old[what] / earlier,
        )
