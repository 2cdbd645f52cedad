"""`tieline bid` and `tieline nominate`: sending the same MW for every hour, without a file."""

from datetime import date
from urllib.parse import urlencode

import click

from adapter.cli.client import Client
from adapter.cli.messages import (
    post_document,
    print_accepted,
    print_verdict,
    printing_rejection,
    trader_at,
)
from adapter.cli.options import DAY, with_client
from adapter.core.market.model.intraday_ids import is_continuous
from adapter.core.values.series import MAX_MW

_MW = click.IntRange(0, MAX_MW)


@click.command()
@click.argument("auction")
@click.argument("mw", type=_MW)
@click.argument("price")
@click.option("--id", "name", default="1", show_default=True, help="The bid's id.")
@click.option("--document", default="", help="Its document's id, if several have such a bid.")
@with_client
def bid(client: Client, auction: str, mw: int, price: str, name: str, document: str) -> None:
    """Bid for MW at a PRICE in EUR/MWh, in every hour of an AUCTION such as HU-HR-D-20270112.

    It replaces your earlier bid with that id. Your other bids stand, and are listed.
    """
    if is_continuous(auction):
        # This is a request for all the hours that are open, which the node's template knows.
        query = urlencode({"auction": auction, "mw": mw, "price": price, "format": "csv"})
        table = client.fetch(f"/api/v1/templates/bids?{query}")
        print_verdict(*post_document(client, table), "The bid")
        return
    with printing_rejection("The bid"):
        accepted = trader_at(client).bid(auction, mw, price, id=name, document=document)
    print_accepted(accepted, "The bid")


@click.command()
@click.argument("day", type=DAY)
@click.argument("mw", type=_MW)
@click.option("--direction", default="", help="Such as HU-HR, if you hold several rights.")
@click.option("--cai", default="", help="The right, if you hold several or it is the partner's.")
@click.option("--partner", metavar="EIC", default="", help="Who nominates on the other side.")
@with_client
def nominate(client: Client, day: date, mw: int, direction: str, cai: str, partner: str) -> None:
    """Nominate MW for every hour of a DAY, under one right. Your other series stay as they are."""
    with printing_rejection("The nomination"):
        accepted = trader_at(client).nominate(
            day, mw, direction=direction.upper(), cai=cai, partner=partner
        )
    print_accepted(accepted, "The nomination")
