"""`tieline capacity`: writing or sending a capacity document, with an offer or an NTC."""

import re
from pathlib import Path
from urllib.parse import urlencode

import click
from msgspec.structs import replace

from adapter.cli.client import Client
from adapter.cli.hours import parse_hours
from adapter.cli.messages import post_document, print_verdict
from adapter.cli.options import DAY, config_option, operator_client
from adapter.core.engine.setup import Border
from adapter.core.values.calendar import Interval
from adapter.core.values.codes import Process
from adapter.core.values.faults import Refusal
from adapter.core.values.messages import LAST_REVISION
from adapter.core.values.series import MAX_MW
from adapter.core.values.timeframes import Timeframe
from adapter.documents import drafts
from adapter.documents.codec import Codec
from adapter.service.config.market import market_configuration
from adapter.service.config.settings import load_settings


def _parse_period(text: str) -> Interval:
    """Parse a year (2027), a month (2027-02) or a day (2027-01-12)."""
    # `DAY` parses a date, and takes a month for its first day.
    if re.fullmatch(r"[0-9]{4}", text):
        return Interval.of_year(DAY(f"{text}-01"))
    return (
        Interval.of_month(DAY(text)) if len(text) == len("2027-01") else Interval.of_day(DAY(text))
    )


def _next_revision(operator: Client, eic: str, name: str) -> int:
    """Return the revision after the last accepted one of the document with the id `name`."""
    query = {"party": eic, "id": name, "direction": "in", "outcome": "accepted", "order": "newest"}
    found = operator.call("GET", f"/api/v1/archive?{urlencode(query)}&limit=1")["entries"]
    return int(found[0]["revision"]) + 1 if found else 1


def _values_by_step(interval: Interval, mw: tuple[int, ...]) -> tuple[int, ...]:
    """Return one value for each hour or quarter-hour, from the MW as they were typed."""
    days, quarters = list(interval.days()), interval.minutes // 15
    step_counts = (quarters // 4, quarters) if interval.is_whole_hours else (quarters,)
    allowed_counts = dict.fromkeys((1, *step_counts) if len(days) == 1 else (1, len(days)))
    if len(mw) not in allowed_counts:
        expected = " or ".join(map(str, allowed_counts))
        raise click.ClickException(f"{len(mw)} values for {interval.local()}; expected {expected}.")
    if len(mw) == 1:
        return mw * step_counts[0]
    if len(days) == 1:
        return mw
    # A document has hourly values, so each day's value is repeated for its 23 to 25 hours.
    lengths = (Interval.of_day(day).minutes // 60 for day in days)
    return tuple(value for value, length in zip(mw, lengths, strict=True) for _ in range(length))


def _neighbour_is_office(border: Border, interval: Interval) -> bool:
    """Whether the neighbour holds the long-term or daily auctions for this period."""
    # A regime says who holds the auctions: this node (`office`), a third party (`allocator`), or
    # else the neighbour. A border without long-term auctions has only the daily regime.
    is_one_day = interval.first_day == interval.last_day
    regime = border.regime(Timeframe.DAILY if is_one_day else Timeframe.LONG_TERM) or border.daily
    return regime is not None and not (regime.office or regime.allocator)


@click.command()
@click.argument("direction")
@click.argument("period")
@click.argument("mw", nargs=-1, required=True, type=click.IntRange(0, MAX_MW))
@click.option("--ntc", is_flag=True, help="The MW are the NTC, and the office computes the offer.")
@click.option("--intraday", is_flag=True, help="It is for intraday allocation (process A49).")
@click.option("--hours", help="With --intraday: only these of the day, such as 10:00-12:00.")
@click.option(
    "--revision",
    type=click.IntRange(1, LAST_REVISION),
    help="Raise it for a change.  [default: 1, or with --send the next]",
)
@click.option("--send", is_flag=True, help="Send it to your running node, and write nothing.")
@config_option
def capacity(
    direction: str,
    period: str,
    mw: tuple[int, ...],
    ntc: bool,
    intraday: bool,
    hours: str | None,
    revision: int | None,
    send: bool,
    config: Path,
) -> None:
    """Write a capacity document to standard output, for `tieline send`.

    DIRECTION is like HU-HR, and PERIOD like 2027-01-12, 2027-02 or 2027. MW is one value, or one
    for each hour or quarter-hour of a day, or for each day of a month or year.

    With --intraday the MW are the intraday capacity itself, or with --ntc a new NTC. Outside
    --hours, the earlier figures stand.

    Send it to your own node. If another party is the auction office, the node passes it on.
    """
    settings = load_settings(config)
    configuration, _ = market_configuration(settings)
    setup, interval = configuration.setup, _parse_period(period)
    try:
        border, resolved = setup.direction_named(direction.upper())
    except Refusal as refusal:
        raise click.ClickException(str(refusal)) from None
    if intraday and not border.intraday:
        raise click.ClickException(f"{border.name} has no intraday rulebook.")
    if hours is not None:
        if not (intraday and interval.first_day == interval.last_day):
            raise click.UsageError("Give --hours together with --intraday, and for one day.")
        interval = parse_hours(hours, interval.first_day)
    for_neighbour = not intraday and _neighbour_is_office(border, interval)
    receiver = border.neighbour if for_neighbour else setup.eic
    values = _values_by_step(interval, mw)
    series = drafts.capacity_series(resolved.out_area, resolved.in_area, interval, values, ntc=ntc)
    name = f"CAP-{resolved.name}-{'I-' if intraday else ''}{period}"
    operator = operator_client(settings) if send else None
    revision = revision or (_next_revision(operator, setup.eic, name) if operator else 1)
    document = drafts.capacity(name, setup.eic, receiver, [series], revision=revision)
    if intraday:
        document = replace(document, process=Process.INTRADAY_CAPACITY)
    if operator:
        print_verdict(*post_document(operator, Codec().write(document)), "The capacity")
    else:
        click.echo(Codec().write(document), nl=False)
