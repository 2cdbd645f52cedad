"""`tieline action`: one subcommand for each operator action, built from its fields."""

import json
import secrets
import sys
import time
from contextlib import redirect_stdout
from datetime import datetime
from typing import Any

import click
import msgspec
from msgspec import inspect

from adapter.cli.client import Client, require_success
from adapter.cli.options import DAY, TIME, with_client
from adapter.cli.output import print_json, print_table, printable
from adapter.core.decide import ACTIONS
from adapter.core.engine.actions import Action
from adapter.core.engine.senders import Role
from adapter.core.market.parties import RegisterParty
from adapter.core.market.settlement.payments import ImportPayments
from adapter.core.values.calendar import Interval

# The pause before each attempt to post an action.
PAUSES_SECONDS = 0, 0.5, 2
UNAVAILABLE_STATUSES = 502, 503, 504
_TYPES: dict[type[inspect.Type], click.ParamType[Any]] = {
    inspect.DateType: DAY,
    inspect.DateTimeType: TIME,
    inspect.IntType: click.INT,
}


def _option_for(field: inspect.Field, required: bool) -> click.Option:
    """Build the command-line option for one field of an action."""
    info, name = field.type, f"--{field.encode_name.replace('_', '-')}"
    if isinstance(info, inspect.UnionType):
        info = info.types[0]  # the X of `X | None`
    if isinstance(info, inspect.BoolType):
        return click.Option([name], is_flag=True)
    type_ = _TYPES.get(type(info), click.STRING)
    if isinstance(info, inspect.LiteralType):
        type_ = click.Choice(info.values)
    elif isinstance(info, inspect.EnumType):
        type_ = click.Choice([member.value for member in info.cls])
    return click.Option(
        [name], type=type_, required=required, multiple=isinstance(info, inspect.VarTupleType)
    )


def _post_with_retries(client: Client, path: str, fields: object, key: str) -> Any:
    """Post an action, retrying while the node does not answer, and return the JSON reply.

    Every attempt has the same idempotency key, so the action takes effect at most once.
    """
    headers = {"Content-Type": "application/json", "Idempotency-Key": key}
    for pause in PAUSES_SECONDS:
        time.sleep(pause)
        try:
            reply = client.request("POST", path, msgspec.json.encode(fields), headers)
        except click.ClickException as error:
            cause = error.message
            continue
        if reply.status not in UNAVAILABLE_STATUSES:
            return json.loads(require_success(reply).body)
        cause = f"the node is not available (HTTP {reply.status})"
    raise click.ClickException(f"{cause}. To try again safely, add --idempotency-key {key}")


def _print_mw(title: str, changes: list[dict[str, Any]]) -> None:
    rows = (
        (
            *(change[name] for name in ("party", "what", "direction", "id", "partner")),
            Interval(*(datetime.fromisoformat(period[edge]) for edge in ("start", "end"))).local(),
            *(period[name] for name in ("before_mw", "after_mw", "change_mwh")),
        )
        for change in changes
        for period in change["periods"]
    )
    headings = "Party", title, "Direction", "CAI or auction", "Partner", "Period"
    print_table((*headings, "Before MW", "After MW", "Change MWh"), rows)


def _print_effects(effects: dict[str, Any]) -> None:
    """Print the MW and the money that a preview says would change, and its summary."""
    if effects["mw"]:
        _print_mw("MW of", effects["mw"])
    if effects["money"]:
        names = "party", "what", "id", "before_eur", "after_eur", "change_eur"
        print_table(
            ("Party", "Money of", "For", "Before EUR", "After EUR", "Change EUR"),
            ([change[name] for name in names] for change in effects["money"]),
        )
    if effects["unpriced"]:
        _print_mw("Compensated later for", effects["unpriced"])
    for sentence in effects["summary"]:
        click.echo(printable(sentence))


def _command_for(action_type: type[Action]) -> click.Command:
    """Build the subcommand for an action, with an option for each of its fields."""

    @click.command(action_type.verb, help=action_type.__doc__)
    @click.option("--preview", is_flag=True, help="Show what would happen, and change nothing.")
    @click.option("--idempotency-key", "key", help="That of an attempt whose reply was lost.")
    @with_client
    def run(client: Client, preview: bool, key: str | None, **fields: object) -> None:
        given = {name: value for name, value in fields.items() if value not in (None, ())}
        path = f"/api/v1/actions/{action_type.verb}{'?preview=true' if preview else ''}"
        reply = _post_with_retries(client, path, given, key or secrets.token_hex(16))
        print_json(reply["result"])
        # Scripts read the result from standard output, so the effects go with the other remarks.
        if effects := reply.get("effects"):
            with redirect_stdout(sys.stderr):
                _print_effects(effects)
        outcome = (
            "A preview: nothing has changed."
            if preview
            else f"Journaled as entry {reply['entry']}."
        )
        click.echo(outcome, err=True)

    info = inspect.type_info(action_type)
    assert isinstance(info, inspect.StructType)
    # The fields' options go first. Every action has an optional `reason`, which some must be given.
    run.params[:0] = [
        _option_for(field, field.required or (field.name == "reason" and action_type.needs_reason))
        for field in info.fields
    ]
    return run


# Two actions have commands of their own: `party add` and `accounts import`.
@click.group(
    commands=[
        _command_for(action_type)
        for action_type in ACTIONS.values()
        if action_type.roles == (Role.OPERATOR,)
        and action_type not in (RegisterParty, ImportPayments)
    ]
)
def action() -> None:
    """Act as the operator. Each action is journaled with who did it and why.

    A time without a zone is market time.
    """
