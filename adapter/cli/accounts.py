"""`tieline accounts` and `tieline credit`: what each trader owes and is owed, and may bid for."""

import json
from collections.abc import Iterable, Sequence
from datetime import date, datetime
from decimal import Decimal
from pathlib import Path
from typing import Any
from urllib.parse import quote

import click

from adapter.cli.client import Client, require_success
from adapter.cli.options import DAY, FILE, with_client
from adapter.cli.output import print_table
from adapter.core.values.calendar import day_of
from adapter.documents.tables.delimited import write_csv

# How these words of a JSON key are spelled in a table's heading.
_SPELLINGS = {"cai": "CAI", "eur": "EUR", "mw": "MW", "mwh": "MWh", "uiosi": "UIOSI"}
csv_option = click.option("--csv", "as_csv", is_flag=True, help="Write CSV in place of a table.")


def _heading(key: str) -> str:
    """Return the heading for a JSON key, such as "Amount EUR" for "amount_eur"."""
    text = " ".join(_SPELLINGS.get(word, word) for word in key.split("_"))
    return text[0].upper() + text[1:]


def _print_rows(
    rows: Iterable[dict[str, Any]], keys: Sequence[str], as_csv: bool, empty: str
) -> None:
    """Print these keys of each row as CSV or a table. The text `empty` replaces an empty table."""
    if as_csv:
        # Amounts come as text, and are made numbers: `write_csv` would take the text "-5.00" for a
        # spreadsheet formula, and put an apostrophe before it.
        cells = (
            [Decimal(row[key]) if key.endswith("_eur") else row[key] for key in keys]
            for row in rows
        )
        click.echo(write_csv([keys, *cells]), nl=False)
    else:
        headings = [_heading(key) for key in keys]
        print_table(headings, ([row[key] for key in keys] for row in rows), empty)


@click.group()
def accounts() -> None:
    """Balances, statements and income. A positive amount is owed by the trader."""


@accounts.command()
@csv_option
@with_client
def balances(client: Client, as_csv: bool) -> None:
    """Show each trader's balance and standing."""
    amounts = "balance", "open", "overdue", "unbilled", "credit", "guarantee"
    keys = "party", "name", "standing", *(f"{name}_eur" for name in amounts)
    _print_rows(client.call("GET", "/api/v1/accounts")["accounts"], keys, as_csv, "No traders yet.")


@accounts.command()
@click.argument("eic")
# `DAY` also accepts a month, and gives its first day.
@click.option("--month", type=DAY, help="Only the lines posted in this month, as 2027-01.")
@csv_option
@with_client
def statement(client: Client, eic: str, month: date | None, as_csv: bool) -> None:
    """Show a trader's ledger."""
    query = f"?month={month:%Y-%m}" if month else ""
    account = client.call("GET", f"/api/v1/accounts/{quote(eic, safe='')}{query}")
    lines = account["lines"]
    if month and not as_csv and "opening_eur" in account:  # An older node does not state it.
        click.echo(f"Opening balance: EUR {account['opening_eur']}")
    _print_rows(
        ({**line, "posted": day_of(datetime.fromisoformat(line["posted"]))} for line in lines),
        (
            "posted",
            "entry",
            "title",
            "cai",
            "text",
            "mw",
            "price",
            "mwh",
            "amount_eur",
            "balance_eur",
        ),
        as_csv,
        "No lines.",
    )


@accounts.command()
@click.argument("eic")
@csv_option
@with_client
def invoices(client: Client, eic: str, as_csv: bool) -> None:
    """List a trader's invoices and credit notes. The papers themselves are in its mailbox."""
    rows = client.call("GET", f"/api/v1/accounts/{quote(eic, safe='')}")["invoices"]
    keys = "number", "border", "issued", "due", "total_eur", "open_eur", "state", "replaced_by"
    # An older node states neither of the last two.
    _print_rows(
        ({key: row.get(key) or "" for key in keys} for row in rows), keys, as_csv, "None yet."
    )


@accounts.command()
@click.argument("month", type=DAY)
@csv_option
@with_client
def income(client: Client, month: date, as_csv: bool) -> None:
    """Show the congestion income of a delivery MONTH, such as 2027-01, by border."""
    keys = "border", "award_eur", "curtailment_eur", "resale_eur", "uiosi_eur", "net_eur"
    _print_rows(
        client.call("GET", f"/api/v1/income?month={month:%Y-%m}")["income"], keys, as_csv, empty=""
    )


@accounts.command("import")
@click.argument("file", type=FILE)
@with_client
def import_payments(client: Client, file: Path) -> None:
    """Record the payments in a bank's statement: camt.053, or CSV."""
    reply = require_success(client.request("POST", "/api/v1/payments", file.read_bytes()))
    answer = json.loads(reply.body)
    # Each sentence names a movement in the statement that was not taken as a payment, and says why.
    for sentence in answer.get("left_out", ()):
        click.echo(f"Left out: {sentence}", err=True)
    counts = answer["result"]
    click.echo(f"{counts['recorded']} recorded, {counts['already_known']} already known.")


@click.command()
@with_client
def credit(client: Client) -> None:
    """Show your credit limit, and what your open bids may cost. Amounts are in EUR, with VAT.

    The auctions are listed in the order in which they get credit.
    """
    status = client.call("GET", "/api/v1/credit")
    if not status["applies"]:
        click.echo("No auction of this node has a credit limit.")
        return
    names = "guarantee", "cash", "invoiced", "uninvoiced", "free"
    print_table([name.capitalize() for name in names], [[status[f"{name}_eur"] for name in names]])
    click.echo()
    # A default bid is a standing order, which the node places for a trader who sends no bids.
    rows = (
        (
            auction["auction"] + (" (default bid)" if auction["by_default"] else ""),
            auction["may_cost_eur"],
            auction["limit_eur"],
            "yes" if auction["fits"] else "no",
            auction.get("covered_eur", ""),  # An older node does not state it.
        )
        for auction in status["auctions"]
    )
    print_table(("Auction", "May cost", "Limit", "Fits", "Covered"), rows, "No open bids.")
