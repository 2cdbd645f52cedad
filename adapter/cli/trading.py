"""`tieline bid` and `tieline nominate`: sending the same MW for every hour, without a file."""

from datetime import date
from urllib.parse import urlencode

import click

from adapter.cli.client import Client
from adapter.cli.messages import post_document, print_verdict
from adapter.cli.options import DAY, with_client
from adapter.core.values.series import MAX_MW

_MW = click.IntRange(0, MAX_MW)


def _send_filled_template(client: Client, kind: str, label: str, **values: object) -> None:
    """Fetch a template that the node has filled with these values, and send it as a document."""
    table = client.fetch(f"/api/v1/templates/{kind}?{urlencode(values | {'format': 'csv'})}")
    print_verdict(*post_document(client, table), label)


@click.command()
@click.argument("auction")
@click.argument("mw", type=_MW)
@click.argument("price")
@with_client
def bid(client: Client, auction: str, mw: int, price: str) -> None:
    """Bid for MW at a PRICE in EUR/MWh, in every hour of an AUCTION such as HU-HR-D-20270112.

    It is bid 1 of your document for that auction, and replaces an earlier bid 1.
    """
    _send_filled_template(client, "bids", "The bid", auction=auction, mw=mw, price=price)


@click.command()
@click.argument("day", type=DAY)
@click.argument("mw", type=_MW)
@with_client
def nominate(client: Client, day: date, mw: int) -> None:
    """Nominate MW for every hour of a DAY, under the one right that you hold for it."""
    _send_filled_template(client, "schedule", "The nomination", day=day, mw=mw)
