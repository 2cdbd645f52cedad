"""`tieline credit`: a trader's credit limit."""

import click

from adapter.cli.client import Client
from adapter.cli.options import with_client
from adapter.cli.output import print_table


@click.command()
@with_client
def credit(client: Client) -> None:
    """Show your credit limit, and what your open bids may cost. Amounts are in EUR, with VAT."""
    found = client.call("GET", "/api/v1/credit")
    if not found["applies"]:
        click.echo("No auction of this node has a credit limit.")
        return
    names = "guarantee", "cash", "invoiced", "uninvoiced", "free"
    print_table([name.capitalize() for name in names], [[found[f"{n}_eur"] for n in names]])
    click.echo()
    rows = (
        (
            one["auction"] + " (default bid)" * one["by_default"],
            one["may_cost_eur"],
            one["limit_eur"],
            "yes" if one["fits"] else "no",
        )
        for one in found["auctions"]
    )
    print_table(("Auction", "May cost", "Limit", "Fits"), rows, "No open bids.")
