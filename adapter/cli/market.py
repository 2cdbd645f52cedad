"""Looking at a running node: its timetable, flows, alarms and clock."""

import csv
import sys
from datetime import date, datetime
from pathlib import Path
from urllib.parse import urlencode

import click

from adapter.cli.client import Client, all_delivered
from adapter.cli.options import DAY, FILE, TIME, own_operator, with_client
from adapter.cli.output import market_time, print_json, print_table
from adapter.service.config.settings import load_settings


@click.command()
@click.argument("day", type=DAY)
@with_client
def timetable(client: Client, day: date) -> None:
    """Show the gates of one delivery DAY."""
    rows = (
        (
            market_time(g["at"]),
            g["border"],
            g["subject"],
            g["step"] + " (moved)" * g["moved"],
            g["phase"],
        )
        for g in client.call("GET", f"/api/v1/timetable?day={day}")["gates"]
    )
    print_table(("When", "Border", "What", "Step", "Phase"), rows, f"Nothing is held for {day}.")


@click.command()
@click.option("--acknowledge", metavar="ALARM", help="Say that you have taken this one on.")
@with_client
def alarms(client: Client, acknowledge: str | None) -> None:
    """Show what needs the operator's attention."""
    if acknowledge:
        client.call("POST", "/api/v1/alarms/acknowledge", {"alarm": acknowledge})
    found = client.call("GET", "/api/v1/alarms")["alarms"]
    rows = (
        (
            one["id"],
            market_time(one["raised"]),
            one["text"],
            one["severity"],
            (one["acknowledged"] or {}).get("by"),
        )
        for one in found
    )
    print_table(("Alarm", "Raised", "Cause", "Severity", "Acknowledged by"), rows, "No alarms.")


def _move_together(nodes: list[Client], to: datetime) -> None:
    """From gate to gate, so that no node passes one before it has the other's messages."""
    while True:
        states = [one.call("GET", "/api/v1/clock") for one in nodes]
        if not all(one["sandbox"] for one in states):
            raise click.ClickException("One of these nodes runs on the real clock.")
        gates = [datetime.fromisoformat(one["next_gate"]) for one in states if one["next_gate"]]
        step = max(
            min([to, *gates]), min(to, *(datetime.fromisoformat(one["now"]) for one in states))
        )
        for one, state in zip(nodes, states, strict=True):
            if step == to or datetime.fromisoformat(state["now"]) <= step:
                one.call("POST", "/api/v1/clock", {"now": step})
        all_delivered(*nodes)
        if step == to:
            return


@click.command()
@click.argument("to", type=TIME, required=False)
@click.option("--also", type=FILE, multiple=True, help="The settings of another sandbox to move.")
@with_client
def clock(client: Client, to: datetime | None, also: tuple[Path, ...]) -> None:
    """Show the node's time, or move a sandbox clock forward TO a time (market time if no zone).

    With --also it returns once the nodes have delivered all that they owe each other.
    """
    if also and not to:
        raise click.UsageError("Give a time together with --also.")
    if to and also:
        _move_together([client, *(own_operator(load_settings(one)) for one in also)], to)
    state = (
        client.call("POST", "/api/v1/clock", {"now": to})
        if to
        else client.call("GET", "/api/v1/clock")
    )
    click.echo(market_time(state["now"]) + (" (sandbox)" if state["sandbox"] else ""))


@click.command()
@click.argument("border")
@click.argument("day", type=DAY)
@click.option("--format", "form", type=click.Choice(["table", "csv", "json"]), default="table")
@with_client
def flows(client: Client, border: str, day: date, form: str) -> None:
    """Show the MW of a BORDER's DAY by time step and direction. An empty cell is not known yet."""
    answer = client.call(
        "GET", f"/api/v1/flows?{urlencode({'border': border.upper(), 'day': day})}"
    )
    figures = "ntc", "offer", "rights", "nominated", "confirmed", "curtailed", "net"
    if form == "json":
        print_json(answer)
    elif form == "csv":
        names = "start", "end", "direction", *figures
        table = csv.writer(sys.stdout, lineterminator="\n")
        table.writerows([names, *([row[name] for name in names] for row in answer["flows"])])
    else:
        for way in dict.fromkeys(row["direction"] for row in answer["flows"]):
            own = (row for row in answer["flows"] if row["direction"] == way)
            rows = ([market_time(row["start"]), *(row[name] for name in figures)] for row in own)
            print_table((way, "NTC", *(name.title() for name in figures[1:])), rows)
