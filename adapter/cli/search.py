"""`tieline archive search` and `thread`: finding entries in a running node's archive."""

from collections.abc import Iterable, Iterator, Mapping
from datetime import date
from itertools import islice
from typing import Any
from urllib.parse import urlencode

import click

from adapter.archive.entry import Outcome, Way
from adapter.cli.client import Client
from adapter.cli.options import DAY, TIME, with_client
from adapter.cli.output import market_time, print_json, print_table, printable
from adapter.service.disputes.search import MAX_PAGE, as_csv

_COLUMNS = "direction", "party", "kind", "type", "id", "revision", "outcome", "cause"
# The API takes entry numbers of up to 18 digits.
ENTRY_NUMBER = click.IntRange(1, 10**17)
format_option = click.option(
    "--format", "form", type=click.Choice(["table", "json", "csv"]), default="table"
)


def path_with_query(path: str, parameters: Mapping[str, object]) -> str:
    """Return the path with a query string of those parameters that are not None."""
    given = {
        name: value.isoformat() if isinstance(value, date) else value
        for name, value in parameters.items()
        if value is not None
    }
    return f"{path}?{urlencode(given, errors='replace')}"


def _matching_entries(client: Client, filters: dict[str, object]) -> Iterator[dict[str, Any]]:
    """Yield the entries that pass the filters, fetching further pages as they are needed."""
    while True:
        page = client.call("GET", path_with_query("/api/v1/archive", filters))
        yield from page["entries"]
        if page["next"] is None:
            return
        filters["after"] = page["next"]


def _print_entries(entries: Iterable[dict[str, Any]], form: str) -> None:
    """Print entries in the `form` "json", "csv" or "table"."""
    if form == "json":
        print_json(list(entries))
    elif form == "csv":
        click.echo(as_csv([]), nl=False)  # the heading alone
        for entry in entries:
            # The line's end is taken off and put back, since `printable` would replace its "\r".
            line = as_csv([entry], heading=False).removesuffix("\r\n")
            click.echo(printable(line) + "\r\n", nl=False)
    else:
        rows = (
            (entry["entry"], market_time(entry["stamp"]), *(entry[name] or "" for name in _COLUMNS))
            for entry in entries
        )
        print_table(("Entry", "Stamp", *map(str.title, _COLUMNS)), rows, "Nothing found.")


@click.command()
@click.option("--party", metavar="EIC", help="The sender or the receiver.")
@click.option("--direction", type=click.Choice([direction.value for direction in Way]))
@click.option("--kind", help="Such as bid, schedule or confirmation; or an action or a gate.")
@click.option("--type", help="The document type's code, such as A24.")
@click.option("--id", help="The document's id.")
@click.option("--revision", type=int, help="With --id.")
@click.option("--border", help="Such as HU-HR.")
@click.option("--day", type=DAY, help="The delivery day.")
@click.option("--auction")
@click.option("--cai")
@click.option(
    "--prefix",
    flag_value="true",
    default=None,
    help="Take --id, --auction and --cai as beginnings, and --party as part of a name.",
)
@click.option("--outcome", type=click.Choice([outcome.value for outcome in Outcome]))
@click.option("--since", type=TIME, help="Stamped at or after; market time unless it has a zone.")
@click.option("--until", type=TIME, help="Stamped before.")
@click.option("--order", type=click.Choice(["oldest", "newest"]), help="Which come first.")
@click.option("--after", type=click.IntRange(min=0), help="Go on after this entry.")
@click.option("--limit", type=click.IntRange(0, 10**9), default=200, help="200; 0 lists all.")
@format_option
@with_client
def search(client: Client, limit: int, form: str, **filters: object) -> None:
    """List the entries that pass every filter, of those that you may read."""
    # One entry more than the limit is asked for, to learn whether there are more. 0 is no limit.
    page_size = min(limit + 1, MAX_PAGE) if limit else MAX_PAGE
    found = _matching_entries(client, filters | {"limit": page_size})
    _print_entries(islice(found, limit or None), form)
    if next(found, None):
        click.echo(f"There are more than {limit}; use --after, or --limit 0 for all.", err=True)


@click.command()
@click.argument("entry", type=ENTRY_NUMBER)
@format_option
@with_client
def thread(client: Client, entry: int, form: str) -> None:
    """List a document's revisions, acknowledgements, anomalies, confirmations and results."""
    _print_entries(client.call("GET", f"/api/v1/archive/{entry}/thread")["entries"], form)
