"""The operator's forms for how messages are delivered to a party, and in which formats.

A `Choice` is a delivery channel that can be set up, and a "target" is one party's settings for it.
A `Visit` is one request from a browser. Its `run_once` makes a change only once even if the form is
sent twice, and redirects to the URL that the change returns.
"""

from typing import Any

from aiohttp import web
from msgspec.structs import asdict

from adapter.core.engine.senders import Role
from adapter.core.values.codes import Kind
from adapter.core.values.faults import Refusal, Unknown
from adapter.documents.formats.mapping import formats_of
from adapter.portal import struct_forms
from adapter.portal.forms import read_as
from adapter.portal.staleness import require_unchanged
from adapter.portal.struct_forms import Field
from adapter.portal.visit import Visit, page, reason_texts
from adapter.service.access.administration import role_of
from adapter.service.deciding.reply_formats import Profile, profile_formats
from adapter.service.delivery import formats
from adapter.service.delivery.deliveries import CHOICES, Choice
from adapter.service.delivery.push_targets import PushTarget

# By field name, the attributes that replace those generated from the target's struct.
_FIELD_OVERRIDES: dict[str, dict[str, Any]] = {
    "url": {
        "label": "Address",
        "control": "text",
        "hint": "To push to a Tieline, it ends in /api/v1/documents.",
    },
    # An empty field keeps the stored token, unless the address is changed.
    "token": {
        "label": "Their token for us",
        "control": "password",
        "hint": "Left empty, it is kept as long as the address is.",
    },
    "ca": {"label": "Their CA", "hint": "In PEM, if no public CA vouches for their server."},
    "client_certificate": {"label": "Present our client certificate"},
    "inbound": {
        "label": "Where it leaves files",
        "hint": "Below folders.root; by default its EIC and /in.",
    },
    "outbound": {"label": "Where it finds ours", "hint": "By default its EIC and /out."},
    "names": {"label": "What our files are called"},
    "signatures": {"label": "Write a signature beside each file"},
    "finalised": {"label": "Mail finalised schedules as well as alarms (own TSO only)"},
    # These three fields are for ENTSO-E's ECP and EDX networks.
    "code": {"label": "Its endpoint's code", "hint": "On EDX also CODE@SERVICE."},
    "types": {"label": "Message types"},
    "default_type": {"label": "Type of all other messages"},
    # These two fields are for an IEC 62325-504 web service, which calls a message's number a code.
    "poll_seconds": {
        "label": "Seconds between polls",
        "hint": "With 0, messages are sent to the service, but none are fetched from it.",
    },
    "after": {"label": "Fetch only the messages after this number (the service's code)"},
}
routes = web.RouteTableDef()


def _requested_channel(visit: Visit) -> Choice:
    for choice in CHOICES:
        if choice.channel.name == visit.path_part("channel"):
            return choice
    raise Unknown(f"There is no channel {visit.path_part('channel')[:60]}.")


def _fields(choice: Choice) -> list[Field]:
    """Return the fields of a channel's form, with the required ones first."""
    fields = sorted(struct_forms.fields_of(choice.target), key=lambda field: not field.required)
    return [field._replace(**_FIELD_OVERRIDES.get(field.name, {})) for field in fields]


async def _current_target(visit: Visit) -> Any:
    """Return the party's target for this channel, or None. Refuse an unknown party."""
    await role_of(visit.node, visit.path_part("eic"))  # Called only for its refusal.
    return await visit.node.read(
        _requested_channel(visit).channel.targets.get, visit.path_part("eic")
    )


def _shown(target: Any) -> dict[str, str] | None:
    """Return the text of each field for a stored target, or None if the channel is not in use."""
    if target is None:
        return None
    shown = asdict(target)
    if isinstance(target, PushTarget):
        # Show neither the token nor the URL's query, which may hold a secret. `address` is the URL
        # without that query.
        shown |= {"url": target.address, "token": ""}
    return {name: struct_forms.as_form_text(value) for name, value in shown.items()}


async def _render_form(visit: Visit, status: int = 200, **values: object) -> web.Response:
    choice, shown = _requested_channel(visit), _shown(await _current_target(visit))
    return visit.render(
        "channel",
        status,
        eic=visit.path_part("eic"),
        choice=choice,
        fields=_fields(choice),
        # The stored settings fill the fields, unless a refused form is shown again as it was typed.
        defaults={} if visit.form.fields else shown or {},
        shown=shown,
        **values,
    )


@routes.get("/parties/{eic}/channels/{channel}")
@page(Role.OPERATOR)
async def channel_form(visit: Visit) -> web.Response:
    return await _render_form(visit)


@routes.post("/parties/{eic}/channels/{channel}")
@page(Role.OPERATOR)
async def set_channel(visit: Visit) -> web.Response:
    eic, choice = visit.path_part("eic"), _requested_channel(visit)

    async def change() -> str:
        old = await _current_target(visit)
        require_unchanged(visit.param("shown"), _shown(old), "this channel was changed")
        # In any field, a time that is typed without a date is taken to be today's.
        values = struct_forms.values_of(
            _fields(choice), visit.form.fields, day_for=lambda _field_name: visit.today
        )
        # The secrets that the form does not show are kept only if the address is unchanged, so
        # that they are never sent to another server.
        if isinstance(old, PushTarget) and values.get("url") == old.address:
            values.setdefault("token", old.token)  # An empty field is missing from `values`.
            values["url"] = old.url  # This is the address with its query.
        stop_using = visit.param("do") == "off"  # "do" names the button that was pressed.
        target: object = None if stop_using else read_as(choice.target, values)
        await choice.set_target(visit.node, visit.who, eic, target)
        return f"/parties/{eic}?done={'channel' if target else 'channel-off'}"

    try:
        return await visit.run_once(change)
    except Refusal as refusal:
        return await _render_form(visit, 422, problems=reason_texts(refusal))


@routes.get("/parties/{eic}/formats")
@routes.post("/parties/{eic}/formats")
@page(Role.OPERATOR)
async def party_formats(visit: Visit) -> web.Response:
    """Show or set the party's *profile*, which fixes the formats that it is sent.

    An empty form removes the profile, so that the party is answered in the formats that it uses.
    """
    node, who, eic = visit.node, visit.who, visit.path_part("eic")
    # The form has a field "format" for all documents, whose choices are the `dialects`. It also has
    # a field for each kind of document, which overrides that with one of the kind's `versions`.
    versions = {kind: [*map(str, known)] for kind in Kind if (known := formats_of(kind))}

    async def change() -> str:
        old = (await formats.formats_of_party(node, who, eic))["profile"]
        require_unchanged(visit.param("shown"), old, "the formats were changed")
        documents = {kind: name for kind in versions if (name := visit.param(kind))}
        profile = read_as(Profile, {"format": visit.param("format"), "documents": documents})
        await formats.set_profile(node, who, eic, None if profile == Profile() else profile)
        return f"/parties/{eic}?done=formats"

    problems = []
    try:
        if visit.form.fields:
            return await visit.run_once(change)
    except Refusal as refusal:
        problems = reason_texts(refusal)
    found = await formats.formats_of_party(node, who, eic)
    return visit.render(
        "formats",
        422 if problems else 200,
        **found,
        dialects=profile_formats(),
        versions=versions,
        problems=problems,
    )
