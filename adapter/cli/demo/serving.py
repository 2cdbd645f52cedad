"""`tieline demo --serve`: the two nodes stay up, with users for their portals."""

import secrets
import signal
import time
from contextlib import suppress
from datetime import datetime

import click

from adapter.cli.demo.stage import Stage, trader_eic
from adapter.cli.output import print_table

POLL_SECONDS = 0.5


def serve(stage: Stage, traders: str) -> None:
    """Add portal users for the operator and these traders, and keep running until Ctrl-C.

    `traders` has one letter for each trader.
    """
    password, rows = secrets.token_hex(6), []
    # The party of each user. The operator's user has none.
    logins = {"operator": ""} | {f"trader-{name}": trader_eic(name) for name in traders}
    for side in stage.home, stage.abroad:
        for name, party in logins.items():
            user = {"name": name, "party": party, "password": password}
            side.daemon.operator.call("POST", "/api/v1/users", user)
        rows.append((side.zone.name, side.daemon.url))
    # SIGTERM is to raise KeyboardInterrupt, as Ctrl-C does.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt):
        click.echo()
        print_table(("TSO", "Portal"), rows)
        click.echo(f"\nUsers at both: {', '.join(logins)}\nPassword: {password}\n")
        click.echo("Time stands still until an operator moves it on the board. Ctrl-C stops both.")
        while True:
            _keep_clocks_together(stage)
            time.sleep(POLL_SECONDS)


def _keep_clocks_together(stage: Stage) -> None:
    """Move the clock that is behind to the other's time, after a user has moved only one."""
    operators = [side.daemon.operator for side in (stage.home, stage.abroad)]
    times = [
        datetime.fromisoformat(operator.call("GET", "/api/v1/clock")["now"])
        for operator in operators
    ]
    if times[0] != times[1]:
        # This is refused if a user has meanwhile moved that clock further. The next poll sees it.
        with suppress(click.ClickException):
            operators[times.index(min(times))].call("POST", "/api/v1/clock", {"now": max(times)})
