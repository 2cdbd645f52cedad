"""`tieline intraday` and `tieline net-position`: trading during the day, and watching it."""

import csv
import sys
from collections.abc import Iterable
from datetime import date, datetime
from hashlib import sha256
from itertools import count
from typing import Any
from urllib.parse import urlencode

import click

from adapter.cli.client import Client
from adapter.cli.hours import format_hours, parse_hours
from adapter.cli.messages import print_accepted, printing_rejection, trader_at
from adapter.cli.options import DAY, with_client, with_public_client
from adapter.cli.output import market_time, print_json, print_table, printable
from adapter.client.errors import OutcomeUnknown
from adapter.core.values import calendar
from adapter.core.values.bands import Bands
from adapter.core.values.calendar import Interval, day_of
from adapter.core.values.codes import Contract
from adapter.core.values.series import MAX_MW, mw_bands
from adapter.documents.codec import Codec
from adapter.payloads import Band, Grant

Row = dict[str, Any]
_DAYS_FROM_NOW = {"today": 0, "tomorrow": 1}
_day_option = click.option(
    "--day",
    default="today",
    show_default=True,
    help="The delivery day: a date, or today or tomorrow by the node's clock.",
)


@click.group()
def intraday() -> None:
    """Request capacity and nominate during the day.

    HOURS are in market time, such as 10:00-12:00, 10:15-10:45 or 22-24. When the clocks go back,
    a time that comes twice takes its zone: the first such hour is 02:00CEST-02:00CET.
    """


def _now(client: Client) -> datetime:
    return datetime.fromisoformat(client.call("GET", "/api/v1/clock")["now"])


def _delivery_day(client: Client, text: str) -> date:
    if text in _DAYS_FROM_NOW:
        return day_of(_now(client)) + calendar.DAY * _DAYS_FROM_NOW[text]
    day: date = DAY(text)
    return day


def _hours_ahead(client: Client, text: str, day: str) -> Interval:
    """Parse the hours, and refuse them if they are over: in the evening, tomorrow's are meant."""
    during = parse_hours(text, _delivery_day(client, day))
    if day == "today" and during.end <= _now(client):
        raise click.ClickException(f"{during.local()} is over. For tomorrow, add --day tomorrow.")
    return during


def _get(client: Client, route: str, **query: object) -> Any:
    return client.call("GET", f"/api/v1/{route}?{urlencode(query)}")


def _interval(row: Row) -> Interval:
    return Interval(datetime.fromisoformat(row["start"]), datetime.fromisoformat(row["end"]))


def _bands(bands: Iterable[Band]) -> Bands:
    return Bands.total(Bands.flat(Interval(band.start, band.end), band.mw) for band in bands)


def _in_words(mw: Bands) -> str:
    runs = (f"{value} MW {format_hours(when)}" for when, value in mw.runs())
    return ", ".join(runs) or "nothing"


@intraday.command()
@click.argument("direction")
@_day_option
@click.option("--all", "with_closed", is_flag=True, help="Also the steps that have closed.")
@with_public_client
def left(client: Client, direction: str, day: str, with_closed: bool) -> None:
    """Show the MW that are left in a DIRECTION such as HU-HR. It needs no token."""
    delivery, now = _delivery_day(client, day), _now(client)
    rows = []
    for step in _get(client, "intraday/offer", direction=direction.upper(), day=delivery)["steps"]:
        if now >= datetime.fromisoformat(step["closes"]):
            if not with_closed:
                continue
            state = "closed"
        elif step["suspended"]:
            state = "suspended"
        elif now < datetime.fromisoformat(step["opens"]):
            state = f"opens {market_time(step['opens'])}"
        else:
            state = f"open until {market_time(step['closes'])}"
        rows.append((format_hours(_interval(step)), step["left_mw"], step["auction"], state))
    print_table(
        (str(delivery), "MW left", "Auction", "State"), rows, f"All of {delivery} has closed."
    )


def _request_id(direction: str, during: Interval, mw: int, served: dict[str, Grant]) -> str:
    """Return an id that follows from the figures, so that the same command names the same request.

    A request that got nothing can safely be made again, and then has the next number.
    """
    digest = sha256(f"{direction} {during} {mw}".encode()).hexdigest()[:12]
    names = (f"REQ-{during.first_day:%Y%m%d}-{digest}-{number}" for number in count(1))
    return next(name for name in names if name not in served or served[name].granted)


@intraday.command()
@click.argument("direction")
@click.argument("hours")
@click.argument("mw", type=click.IntRange(1, MAX_MW))
@_day_option
@click.option("--id", "name", help="The request's id. A new one asks for the same MW once more.")
@with_client
def request(
    client: Client, direction: str, hours: str, mw: int, day: str, name: str | None
) -> None:
    """Request capacity, first come, first served, such as: HU-HR 10:00-12:00 50

    It exits with 1 if nothing is granted. It is safe to run again: if the same request has been
    granted, that grant is shown, and nothing more is requested.
    """
    direction, during = direction.upper(), _hours_ahead(client, hours, day)
    trader, delivery = trader_at(client), during.first_day
    served = {grant.id: grant for grant in trader.requests(direction, delivery)}
    name = name or _request_id(direction, during, mw, served)
    if name in served and (requested := _bands(served[name].requested)) != Bands.flat(during, mw):
        raise click.ClickException(
            printable(f"The request {name} was for {_in_words(requested)}; give a new --id.")
        )
    try:
        with printing_rejection("The request"):
            grant = trader.request_capacity(direction, during, mw, id=name)
    except OutcomeUnknown as error:
        raise click.ClickException(
            f"{error.cause}. The request may have been served. Run the same command again with "
            f"--day {delivery}; it will not request twice."
        ) from None
    except ValueError as error:  # Another request has just taken the id.
        raise click.ClickException(printable(error)) from None
    if name in served:
        click.echo(
            f"The request: served earlier as entry {grant.entry}, so nothing more is "
            "requested. To ask for the same once more, give a new --id."
        )
    else:
        click.echo(f"The request: accepted as entry {grant.entry}")
    _print_grant(direction, delivery, grant)


def _print_grant(direction: str, day: date, grant: Grant) -> None:
    """Print what a request was granted, and exit with 1 if that is nothing."""
    granted = _bands(grant.granted)
    cai = f", under CAI {grant.cai}" if granted else ""
    click.echo(printable(f"Granted {direction} on {day}: {_in_words(granted)}{cai}"))
    for shortfall in grant.shortfalls:
        click.echo(printable(f"  {shortfall}"))
    if not granted:
        raise SystemExit(1)


@intraday.command("requests")
@click.argument("direction")
@_day_option
@with_client
def list_requests(client: Client, direction: str, day: str) -> None:
    """List your requests in a DIRECTION, and what each was granted."""
    delivery = _delivery_day(client, day)
    rows = (
        (
            grant.entry,
            grant.id,
            *(_in_words(_bands(bands)) for bands in (grant.requested, grant.granted)),
            grant.cai,
        )
        for grant in trader_at(client).requests(direction.upper(), delivery)
    )
    print_table(("Entry", "Id", "Requested", "Granted", "CAI"), rows, f"None for {delivery}.")


@intraday.command()
@click.argument("direction")
@click.argument("hours")
@click.argument("mw", type=click.IntRange(0, MAX_MW))
@_day_option
@click.option(
    "--partner", metavar="EIC", default="", help="Who nominates on the other side, if not you."
)
@click.option(
    "--cai", "cais", multiple=True, help="The right, if it is the partner's; one for each round."
)
@with_client
def nominate(
    client: Client,
    direction: str,
    hours: str,
    mw: int,
    day: str,
    partner: str,
    cais: tuple[str, ...],
) -> None:
    """Nominate MW for some hours at this TSO, such as: HU-HR 10:00-12:00 50

    Each hour goes under the right that you hold for it. The MW replace what you had there with
    that partner, and 0 withdraws it. Your other hours and series stay as they are.
    """
    during = _hours_ahead(client, hours, day)
    with printing_rejection("The nomination"):
        accepted = trader_at(client).nominate_intraday(
            direction.upper(), during, mw, partner=partner, cais=cais
        )
    print_accepted(accepted, "The nomination")
    schedule = Codec().read(accepted.document).document
    assert schedule is not None, "the node has just accepted it"
    rows = (
        (series.cai, series.out_party, series.in_party, _in_words(mw_bands(series)))
        for series in schedule.series
        if series.contract == Contract.INTRADAY
    )
    print_table(("CAI", "From", "To", f"Nominated for {during.first_day}"), rows)


@intraday.command()
@click.argument("border")
@_day_option
@with_client
def windows(client: Client, border: str, day: str) -> None:
    """Show the deadlines and phase of each delivery window of a BORDER."""
    delivery = _delivery_day(client, day)
    found = _get(client, "intraday/windows", border=border.upper(), day=delivery)["windows"]
    rows = (
        (
            format_hours(_interval(window)),
            *(market_time(window[name]) for name in ("gate", "cut_off", "last_moment")),
            window["phase"] + (" (moved)" if window["moved"] else ""),
        )
        for window in found
    )
    headings = str(delivery), "Gate", "Cut-off", "Last moment", "Phase"
    print_table(headings, rows, f"{delivery} has no windows here.")


@intraday.command()
@click.argument("month", type=DAY, required=False)
@with_client
def unused(client: Client, month: date | None) -> None:
    """List the MWh that were granted and not nominated in a MONTH such as 2027-01, or this one.

    A day counts once its last window is confirmed. A trader sees only its own.
    """
    name = f"{month or day_of(_now(client)):%Y-%m}"
    rows = (
        (
            *(usage[key] for key in ("party", "direction", "granted_mwh", "unused_mwh")),
            ", ".join(str(date.fromisoformat(day).day) for day in usage["days"]),
        )
        for usage in _get(client, "intraday/unused", month=name)["unused"]
    )
    headings = "Trader", "Direction", "Granted MWh", "Unused MWh", f"Days of {name}"
    print_table(headings, rows, f"No day of {name} with granted capacity is over.")


@click.command("net-position")
@click.argument("day", default="today")
@click.option("--format", "form", type=click.Choice(["table", "csv", "json"]), default="table")
@with_client
def net_position(client: Client, day: str, form: str) -> None:
    """Show the control area's confirmed exports less its imports, in MW by time step.

    It covers all borders and timeframes. DAY is a date, tomorrow, or by default today.
    """
    delivery = _delivery_day(client, day)
    answer = _get(client, "net-position", day=delivery)
    steps, borders = answer["steps"], list(answer["steps"][0]["borders"])
    figures = [(step, (*step["borders"].values(), step["net_mw"])) for step in steps]
    if form == "json":
        print_json(answer)
    elif form == "csv":
        table = csv.writer(sys.stdout, lineterminator="\n")
        table.writerow(("start", "end", *borders, "net"))
        table.writerows((step["start"], step["end"], *mw) for step, mw in figures)
    else:
        rows = ((format_hours(_interval(step)), *mw) for step, mw in figures)
        print_table((str(delivery), *borders, "Net export"), rows)
