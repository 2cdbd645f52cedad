"""`tieline rights`: a portfolio, the history of a right, transfer and resale."""

from collections.abc import Callable
from datetime import date, datetime
from typing import Any
from urllib.parse import quote, urlencode

import click
import msgspec

from adapter.cli.client import Client, require_success
from adapter.cli.messages import REJECTED, post_document
from adapter.cli.options import DAY, TIME, with_client
from adapter.cli.output import market_time, print_table, printable
from adapter.core.values.calendar import Interval

Command = Callable[..., None]


def _period_text(band: dict[str, Any]) -> str:
    """Format the period of a band, which is a stretch of time with constant MW, in market time."""
    start, end = datetime.fromisoformat(band["start"]), datetime.fromisoformat(band["end"])
    return Interval(start, end).local()


def _day_range_options(command: Command) -> Command:
    """Add the options --from and --to."""
    command = click.option("--to", "last", type=DAY, help="The last delivery day.")(command)
    return click.option("--from", "first", type=DAY, help="The first delivery day.")(command)


def _day_range_query(first: date | None, last: date | None) -> str:
    """Return the query string for the options --from and --to."""
    return urlencode({name: day for name, day in (("from", first), ("to", last)) if day})


@click.group()
def rights() -> None:
    """Query the register of rights; transfer or resell long-term ones."""


@rights.command("list")
@_day_range_options
@with_client
def list_rights(client: Client, first: date | None, last: date | None) -> None:
    """Show what you hold from today on. The operator sees every holder."""
    rows = (
        (right["cai"], right["holder"], right["direction"], _period_text(band), band["mw"])
        for right in client.call("GET", f"/api/v1/rights?{_day_range_query(first, last)}")["rights"]
        for band in right["held"]
    )
    print_table(("CAI", "Holder", "Direction", "When", "MW"), rows, "No rights in that time.")


@rights.command()
@click.argument("cai")
@_day_range_options
@with_client
def show(client: Client, cai: str, first: date | None, last: date | None) -> None:
    """Show how much of a right is held, and why."""
    right = client.call(
        "GET", f"/api/v1/rights/{quote(cai, safe='')}?{_day_range_query(first, last)}"
    )
    click.echo(printable(f"{right['cai']}: {right['direction']}, held by {right['holder']}"))
    # The rows show the changes to the right's MW, then the MW held as a result, and then what
    # became of those MW: whether they were nominated, curtailed, sold or lost.
    rows = [
        (
            movement["why"],
            _period_text(movement),
            f"{movement['mw']:+}",
            movement["entry"],
            movement["counterpart"],
        )
        for movement in right["movements"]
    ]
    rows += [("= held", _period_text(band), band["mw"], "", "") for band in right["held"]]
    rows += [(use["why"], _period_text(use), use["mw"], use["entry"], "") for use in right["uses"]]
    print_table(("Why", "When", "MW", "Entry", "Other CAI"), rows)


@rights.command()
@with_client
def transfers(client: Client) -> None:
    """List transfers from you and to you."""
    rows = (
        (
            offer["id"],
            offer["state"],
            offer["transferor"],
            offer["transferee"],
            _period_text(band),
            band["mw"],
            # Only a confirmed transfer has a new CAI. For any other, the offer's expiry is shown.
            offer["new_cai"] or f"until {market_time(offer['expires'])}",
        )
        for offer in client.call("GET", "/api/v1/transfers")["transfers"]
        for band in offer["mw"]
    )
    print_table(("Id", "State", "From", "To", "When", "MW", "New CAI"), rows, "No transfers.")


def _draft_and_send(client: Client, path: str, fields: dict[str, object]) -> None:
    """Have the node draft the document for a request, and send that document as the caller's."""
    draft = require_success(
        client.request("POST", f"/api/v1/{path}/draft", msgspec.json.encode(fields))
    )
    reply, reasons = post_document(client, draft.body)
    if reply.status == REJECTED:
        # The first reason is only the verdict, and the others explain it.
        raise click.ClickException(printable(" ".join(reason.text for reason in reasons[1:])))
    click.echo(f"Accepted as entry {reply.headers['Tieline-Entry']}.")


def _disposal_options(command: Command) -> Command:
    """Add the CAI, MW and period that a transfer and a resale both take."""
    # The help shows these in reverse order, since click lists first what is applied last.
    for option in (
        click.option("--end", type=TIME, required=True, help="The end of the last hour."),
        click.option("--start", type=TIME, required=True, help="Market time, if it has no zone."),
        click.option("--mw", type=click.IntRange(min=1), required=True),
        click.argument("cai"),
    ):
        command = option(command)
    return command


@rights.command()
@_disposal_options
@click.option("--transferee", required=True, help="The EIC of the trader who is to confirm.")
@with_client
def transfer(client: Client, cai: str, **fields: datetime | int | str) -> None:
    """Offer MW of a paid long-term right to another trader."""
    _draft_and_send(client, f"rights/{quote(cai, safe='')}", dict(fields))


@rights.command()
@_disposal_options
@with_client
def resell(client: Client, cai: str, **fields: datetime | int) -> None:
    """Resell MW of a long-term right in a later auction.

    A whole month of a yearly right goes to the monthly auction, and anything else to the daily
    ones.
    """
    # The request is that of `transfer` without a transferee, which makes it a resale.
    _draft_and_send(client, f"rights/{quote(cai, safe='')}", dict(fields))


@rights.command()
@click.argument("transfer_id", metavar="ID")
@click.argument("answer", type=click.Choice(["confirm", "cancel"]))
@with_client
def answer(client: Client, transfer_id: str, answer: str) -> None:
    """Confirm a transfer to you, or cancel one that is still on offer."""
    _draft_and_send(client, f"transfers/{quote(transfer_id, safe='')}", {"answer": answer})


@rights.command()
@_day_range_options
@with_client
def curtailments(client: Client, first: date | None, last: date | None) -> None:
    """Show the curtailments that are in force from today on."""
    reply = client.call("GET", f"/api/v1/curtailments?{_day_range_query(first, last)}")
    rows = (
        (
            curtailment["id"],
            curtailment["direction"],
            _period_text(band),
            band["limit_mw"],
            curtailment["reason"],
        )
        for curtailment in reply["curtailments"]
        for band in curtailment["in_force"]
    )
    print_table(("Number", "Direction", "When", "Limit MW", "Reason"), rows, "None is in force.")
