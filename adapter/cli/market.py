"""`tieline timetable`, `alarms`, `clock` and `flows`: looking at a running node."""

import csv
import sys
from datetime import date, datetime
from pathlib import Path
from urllib.parse import urlencode

import click

from adapter.cli.client import Client, wait_for_deliveries
from adapter.cli.options import DAY, FILE, TIME, operator_client, with_client
from adapter.cli.output import market_time, print_json, print_table
from adapter.service.config.settings import load_settings


@click.command()
@click.argument("day", type=DAY)
@with_client
def timetable(client: Client, day: date) -> None:
    """Show the gates of one delivery DAY."""
    rows = (
        (
            market_time(gate["at"]),
            gate["border"],
            gate["subject"],
            gate["step"] + (" (moved)" if gate["moved"] else ""),
            gate["phase"],
        )
        for gate in client.call("GET", f"/api/v1/timetable?day={day}")["gates"]
    )
    print_table(("When", "Border", "What", "Step", "Phase"), rows, f"Nothing is held for {day}.")


@click.command()
@click.option("--acknowledge", metavar="ALARM", help="Say that you have taken this one on.")
@with_client
def alarms(client: Client, acknowledge: str | None) -> None:
    """Show what needs the operator's attention."""
    if acknowledge:
        client.call("POST", "/api/v1/alarms/acknowledge", {"alarm": acknowledge})
    standing = client.call("GET", "/api/v1/alarms")["alarms"]
    rows = (
        (
            alarm["id"],
            market_time(alarm["raised"]),
            alarm["text"],
            alarm["severity"],
            (alarm["acknowledged"] or {}).get("by"),
        )
        for alarm in standing
    )
    print_table(("Alarm", "Raised", "Cause", "Severity", "Acknowledged by"), rows, "No alarms.")


def _move_together(nodes: list[Client], to: datetime) -> None:
    """Move the sandbox clocks of several nodes forward to `to`, one gate at a time.

    After each step the nodes deliver their messages, so none passes a gate without the other's.
    """
    while True:
        states = [node.call("GET", "/api/v1/clock") for node in nodes]
        if not all(state["sandbox"] for state in states):
            raise click.ClickException("One of these nodes runs on the real clock.")
        gates = [
            datetime.fromisoformat(state["next_gate"]) for state in states if state["next_gate"]
        ]
        times = [datetime.fromisoformat(state["now"]) for state in states]
        # Go to the next gate of any node. If that is overdue, stay at the earliest clock's time.
        # In either case go no further than `to`.
        step = min(to, max(min(gates, default=to), min(times)))
        for node, now in zip(nodes, times, strict=True):
            # A node whose clock is ahead of `step` is skipped. The last step goes to every node,
            # so that one which is already beyond `to` refuses it, and the user is told.
            if step == to or now <= step:
                node.call("POST", "/api/v1/clock", {"now": step})
        wait_for_deliveries(*nodes)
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
        _move_together([client, *(operator_client(load_settings(config)) for config in also)], to)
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
        for direction in dict.fromkeys(row["direction"] for row in answer["flows"]):
            steps = (row for row in answer["flows"] if row["direction"] == direction)
            rows = ([market_time(row["start"]), *(row[name] for name in figures)] for row in steps)
            print_table((direction, "NTC", *(name.title() for name in figures[1:])), rows)
