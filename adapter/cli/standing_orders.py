"""`tieline default`: a trader's standing orders, which are default bids and nominations."""

from datetime import date
from itertools import groupby
from urllib.parse import quote

import click

from adapter.cli.client import Client
from adapter.cli.options import DAY, with_client
from adapter.cli.output import print_table

_bid_rights_option = click.option(
    "--rights",
    type=click.Choice(["daily", "intraday"]),
    default="daily",
    show_default=True,
    help="Whether the default bid is for the daily auctions or the intraday rounds.",
)


@click.group()
def default() -> None:
    """Bid and nominate by default, on days when you send nothing."""


def _rights_field(rights: str) -> dict[str, str]:
    """Return a default bid's field `rights`, unless it is the default: older nodes refuse it."""
    return {} if rights == "daily" else {"rights": rights}


def _parse_bid(text: str) -> dict[str, list[object]]:
    """Parse MW@EUR, such as 20@1.50. Each side may be a list of values between commas."""
    mw, separator, price = text.partition("@")
    # The bound on the length only keeps out absurd numbers. The node checks the values.
    is_whole_mw = all(value.strip().isdecimal() and len(value) < 10 for value in mw.split(","))
    if not (separator and is_whole_mw):
        raise click.BadParameter(f"expected whole MW and a price, such as 20@1.50, got {text!r}")
    return {"mw": list(map(int, mw.split(","))), "price": list(map(str.strip, price.split(",")))}


@default.command()
@click.argument("direction")
@click.argument("bids", metavar="MW@EUR...", nargs=-1, required=True)
@_bid_rights_option
@with_client
def bid(client: Client, direction: str, bids: tuple[str, ...], rights: str) -> None:
    """Replace your default bid for a direction, such as: HU-HR 20@1.50 30@0.10

    MW and EUR are each one value, or 24 between commas.
    """
    path = f"/api/v1/default-bids/{quote(direction, safe='')}"
    reply = client.call("PUT", path, {"bids": list(map(_parse_bid, bids)), **_rights_field(rights)})
    click.echo(f"Journaled as entry {reply['entry']}.")
    # Warn of each auction in which the default bid would be used, but exceeds the credit limit.
    for auction in client.call("GET", "/api/v1/credit")["auctions"]:
        if auction["by_default"] and not auction["fits"]:
            click.echo(
                f"Warning: in {auction['auction']} your default bid may cost EUR "
                f"{auction['may_cost_eur']}, and your credit limit is EUR {auction['limit_eur']}. "
                "Unless it fits at the gate, the lowest prices are dropped.",
                err=True,
            )


@default.command()
@click.argument("direction")
@click.option(
    "--rights", type=click.Choice(["intraday", "daily", "monthly", "yearly"]), required=True
)
@click.option("--partner", required=True, help="The EIC of who nominates on the other side.")
@click.option("--from", "first_day", type=DAY, required=True, help="The first delivery day.")
@click.option("--to", "last_day", type=DAY, required=True, help="The last delivery day.")
@click.option("--mw", type=int, help="At most so many. By default, all of the rights.")
@with_client
def nomination(client: Client, **fields: str | int | date | None) -> None:
    """Add a default nomination. It holds at this TSO only."""
    reply = client.call("POST", "/api/v1/default-nominations", fields)
    click.echo(f"Journaled as entry {reply['entry']}, which is its number.")


@default.command()
@click.argument("which", metavar="DIRECTION|NUMBER")
@_bid_rights_option
@with_client
def withdraw(client: Client, which: str, rights: str) -> None:
    """Withdraw the default bid for a direction, or the default nomination of that number."""
    name = quote(which, safe="")
    if which.isdecimal():
        reply = client.call("DELETE", f"/api/v1/default-nominations/{name}")
    else:
        reply = client.call("DELETE", f"/api/v1/default-bids/{name}", _rights_field(rights))
    click.echo(f"Journaled as entry {reply['entry']}.")


@default.command("list")
@with_client
def list_orders(client: Client) -> None:
    """List your standing orders."""
    orders, rows = client.call("GET", "/api/v1/standing-orders"), []
    for order in orders["default_bids"]:
        for number, offer in enumerate(order["bids"], 1):
            # Consecutive hours with the same MW and price share a row.
            hour = 0
            for (mw, price), run in groupby(zip(offer["mw"], offer["price"], strict=True)):
                start, hour = hour, hour + len(list(run))
                hours, rights = f"{start:02}:00-{hour:02}:00", order.get("rights", "daily")
                rows.append((order["direction"], number, hours, mw, price, rights))
    print_table(("Direction", "Bid", "Hours", "MW", "EUR/MWh", "Rights"), rows, "No default bids.")
    click.echo()
    keys = "number", "direction", "rights", "partner", "first_day", "last_day"
    print_table(
        ("Number", "Direction", "Rights", "Partner", "From", "To", "MW"),
        (
            [*(order[key] for key in keys), "all" if order["mw"] is None else order["mw"]]
            for order in orders["default_nominations"]
        ),
        "No default nominations.",
    )
