"""`tieline template`: writing a table for a trader to fill in with bids or a schedule."""

from datetime import date
from pathlib import Path
from typing import Any
from urllib.parse import urlencode

import click

from adapter.cli.files import output_option, write_output
from adapter.cli.options import DAY, FILE, config_option, connect
from adapter.core.market.matching.lines import PROCESSES
from adapter.core.market.model.auctions import parse_auction_id
from adapter.core.market.model.intraday_ids import is_continuous
from adapter.core.values.calendar import Interval
from adapter.core.values.messages import TimeSeries
from adapter.documents.formats.mapping import Format
from adapter.documents.tables import templates
from adapter.documents.tables.header import delivery_of
from adapter.documents.xml.write import Unwritable


@click.command()
@click.argument("kind", type=click.Choice(["schedule", "bids", "request"]), default="schedule")
@click.option("--day", type=DAY, help="The delivery day.")
@click.option("--auction", default="", help="For bids or a request: one auction.")
@click.option(
    "--to", type=click.Choice(["xlsx", "csv"]), help="By default as --output ends, or csv."
)
@output_option
@click.option("--step", type=click.Choice(["60", "15"]), default="60", help="Minutes a row.")
@click.option(
    "--process",
    type=click.Choice([str(process) for process in PROCESSES]),
    help="A12 long-term, A01 daily, A19 intraday, A17 or A18 all.",
)
@click.option("--party", metavar="EIC", default="", help="The trader, if the token is not its own.")
@click.option("--cai", "cais", multiple=True, help="Without a node: a column for this CAI.")
@click.option("--offline", is_flag=True, help="Ask no node, even if one is configured.")
@config_option
@click.option("--url", envvar="TIELINE_URL", help="The node's address, in place of --config.")
@click.option("--token-file", type=FILE, help="Holds your token; or set TIELINE_TOKEN.")
def template(
    kind: str,
    to: str | None,
    output: Path | None,
    cais: tuple[str, ...],
    offline: bool,
    config: Path,
    url: str | None,
    token_file: Path | None,
    **options: Any,
) -> None:
    """Write a table for a schedule, bids or an intraday request, with a row for each time step.

    A node fills it with your CAIs or its auctions. Without a node, those cells are left to you.
    """
    if kind == "request":
        if not is_continuous(options["auction"]):
            raise click.UsageError("Give --auction with an id such as HU-HR-I-20270112.")
        kind = "bids"  # A request is a bid document.
    if not (options["day"] or (options["auction"] and kind == "bids")):
        raise click.UsageError("Give --day, or for bids --auction.")
    to = to or ("xlsx" if output and output.suffix.lower() == ".xlsx" else "csv")
    if offline or cais or not (url or token_file or config.exists()):
        click.echo("No node was asked; fill in the empty cells above the values.", err=True)
        try:
            body = _offline_template(kind, Format(to), cais, **options)
        except Unwritable as error:
            raise click.ClickException(str(error)) from None
    else:
        query = urlencode(
            {name: value for name, value in options.items() if value} | {"format": to}
        )
        body = connect(config, url, token_file).fetch(f"/api/v1/templates/{kind}?{query}")
    write_output(body, output)


def _offline_template(
    kind: str,
    format_: Format,
    cais: tuple[str, ...],
    day: date,
    auction: str,
    step: str,
    process: str | None,
    party: str,
) -> bytes:
    """Return a template that is made without a node, and so holds only what the options give."""
    if kind == "bids":
        period = delivery_of(auction) if auction else Interval.of_day(day)
        if period is None:
            raise click.BadParameter("expected an id like HU-HR-D-20270112", param_hint="--auction")
        if is_continuous(auction):
            request = TimeSeries(auction=auction)
            return templates.request_template("", party, "", period, request, format_, int(step))
        return templates.bid_template(
            id="",
            sender=party,
            receiver="",
            period=period,
            auctions=[TimeSeries(auction=auction)],
            format_=format_,
            step_minutes=int(step),
        )
    series = []
    # Without --cai, the table gets one column whose CAI is left empty.
    for number, cai in enumerate(cais or ("",), 1):
        # A CAI of Tieline's begins with its auction's id, whose horizon gives the contract type.
        contract = ""
        if parts := parse_auction_id(cai.rpartition("-")[0]):
            horizon = parts[1]
            contract = horizon.contract
        series.append(TimeSeries(id=str(number), cai=cai, contract=contract))
    return templates.schedule_template(
        sender=party,
        receiver="",
        day=day,
        series=series,
        format_=format_,
        step_minutes=int(step),
        process=process or "",
    )
