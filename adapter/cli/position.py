"""`tieline position`: a trader's rights, nominations and confirmed MW for one day."""

from datetime import date
from urllib.parse import urlencode

import click
import msgspec

from adapter.cli.client import Client
from adapter.cli.options import DAY, with_client
from adapter.cli.output import print_json, print_table, printable
from adapter.core.values.calendar import local
from adapter.core.values.position import Position, PositionStep, TradePosition
from adapter.documents.tables.delimited import write_csv

# The columns of the CSV output: fields of a trade, and then of each of its steps.
_TRADE_FIELDS = "direction", "timeframe", "cai", "partner", "series"
_STEP_FIELDS = (
    *("start", "end", "phase", "open_until", "right_mw", "right_curtailed_mw", "nominated_mw"),
    *("by_default", "partner_mw", "expected_mw", "confirmed_mw"),
)


@click.command()
@click.argument("day", type=DAY)
@click.option("--party", metavar="EIC", default="", help="The trader, if the token is not its own.")
@click.option("--step", type=click.Choice(["60", "15"]), default="60", help="Minutes a row.")
@click.option("--format", "form", type=click.Choice(["table", "csv", "json"]), default="table")
@with_client
def position(client: Client, day: date, party: str, step: str, form: str) -> None:
    """Show your MW on a DAY, by trade and time step. An empty cell is not known yet."""
    query = urlencode({"day": day, "party": party, "step": step})
    found = msgspec.json.decode(client.fetch(f"/api/v1/position?{query}"), type=Position)
    for warning in found.warnings:
        click.echo(printable(warning), err=True)
    if form == "json":
        print_json(found)
    elif form == "csv":
        click.echo(_as_csv(found), nl=False)
    elif not found.trades:
        click.echo(f"{found.party} has no rights or schedules for {day}.")
    else:
        for trade in found.trades:
            _print_trade(trade)


def _as_csv(found: Position) -> bytes:
    rows: list[list[object]] = [[*_TRADE_FIELDS, *_STEP_FIELDS, "lost_mw", "lost_to"]]
    for trade in found.trades:
        for step in trade.steps:
            fields = msgspec.to_builtins(step)
            rows.append(
                [
                    *(getattr(trade, name) for name in _TRADE_FIELDS),
                    *("" if fields[name] is None else fields[name] for name in _STEP_FIELDS),
                    step.lost_mw,
                    " ".join(loss.cause for loss in step.losses),
                ]
            )
    return write_csv(rows)


def _print_trade(trade: TradePosition) -> None:
    series = "by default" if trade.by_default else f"series {trade.series}"
    nominated = f"{series}, with {trade.partner}" if trade.series else "not nominated here"
    heading = f"{trade.direction}, {trade.timeframe.label}, CAI {trade.cai}, {nominated}"
    click.echo(printable(heading))
    rows = (
        (s.when.local(), s.right_mw, s.nominated_mw, s.partner_mw, s.confirmed_mw, _state(s))
        for s in trade.shown
    )
    print_table(("Time", "Right", "Nominated", "Partner", "Confirmed", "State"), rows)
    click.echo()


def _state(step: PositionStep) -> str:
    """Return what the step has lost, or else whether it is open and matches."""
    notes = [str(loss) for loss in step.losses]
    if step.confirmed_mw is None:
        notes.append(f"open until {local(step.open_until)}" if step.open_until else "locked")
        notes += (mismatch.label for mismatch in step.mismatches)
    if step.right_curtailed_mw:
        notes.append(f"right curtailed by {step.right_curtailed_mw} MW")
    return "; ".join(notes) or "confirmed"
