"""A bid or a nomination of one value, without a file. Each sends the node's template, filled."""

from datetime import date
from urllib.parse import urlencode

import click

from adapter.cli.client import Client
from adapter.cli.messages import post_document, report
from adapter.cli.options import DAY, with_client
from adapter.core.values.series import MAX_MW

_MW = click.IntRange(0, MAX_MW)


def _send(client: Client, kind: str, what: str, **asked: object) -> None:
    table = client.fetch(f"/api/v1/templates/{kind}?{urlencode(asked | {'format': 'csv'})}")
    report(*post_document(client, table), what)


@click.command()
@click.argument("auction")
@click.argument("mw", type=_MW)
@click.argument("price")
@with_client
def bid(client: Client, auction: str, mw: int, price: str) -> None:
    """Bid for MW at a PRICE in EUR/MWh, in every hour of an AUCTION such as HU-HR-D-20270112.

    It is bid 1 of your document for that auction, and replaces an earlier bid 1.
    """
    _send(client, "bids", "The bid", auction=auction, mw=mw, price=price)


@click.command()
@click.argument("day", type=DAY)
@click.argument("mw", type=_MW)
@with_client
def nominate(client: Client, day: date, mw: int) -> None:
    """Nominate MW for every hour of a DAY, under the one right that you hold for it."""
    _send(client, "schedule", "The nomination", day=day, mw=mw)
