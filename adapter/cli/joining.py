"""`tieline invite` and `tieline join`: connecting the nodes of two neighbouring TSOs.

One operator writes an invitation file, and the other joins with it. Each node ends up with a token
for the other, and *pushes* its messages there: it posts them to the other's `_DOCUMENTS` route.
"""

import ssl
from pathlib import Path, PurePath

import click
import msgspec

from adapter.cli.client import Client
from adapter.cli.options import (
    FILE,
    border_option,
    chosen_border,
    config_option,
    operator_client,
    read_pem_certificates,
)
from adapter.cli.output import printable
from adapter.cli.parties import party_path
from adapter.documents.api import read_source
from adapter.service.config.mirror import mirrored
from adapter.service.config.settings import BorderSection, Settings, load_settings

_DOCUMENTS = "/api/v1/documents"
_their_ca_option = click.option(
    "--their-ca-file", type=FILE, help="Who vouches for its server, if no public CA."
)


class Invitation(msgspec.Struct, frozen=True):
    """The content of an invitation file. `eic`, `name` and `url` are those of the inviting node."""

    eic: str
    name: str
    url: str
    # The token with which the invited TSO calls the inviting node.
    token: str
    # The address at which the inviting node expects the invited node.
    to: str
    # The settings that the invited node must have.
    terms: dict[str, str]


def _terms(eic: str, area: str, border: BorderSection, sandbox: bool) -> dict[str, str]:
    """Return the settings on which both sides of a border must agree, as text by setting.

    All arguments describe the invited node.
    """

    def names(rulebooks: tuple[str, ...]) -> str:
        return ", ".join(sorted(PurePath(rulebook).stem for rulebook in rulebooks)) or "none"

    allocators = sorted(filter(None, map(border.allocator_of, border.rulebooks)))
    modes = border.matching if isinstance(border.matching, dict) else {"": border.matching}
    matching = ", ".join(sorted(f"{names((name,))}: {mode}" for name, mode in modes.items()))
    # A table with the same mode for each rulebook agrees with that mode by itself.
    if len(distinct := set(modes.values())) == 1:
        matching = str(distinct.pop())
    return {
        "node.eic": eic,
        "node.area": area,
        "the clock": "a sandbox's" if sandbox else "the real one",
        "border.name": border.name,
        "border.neighbour_area": border.neighbour_area,
        "border.rulebooks": names(border.rulebooks),
        "border.allocates": names(border.allocates),
        "border.allocator": ", ".join(allocators) or "none",
        "border.matching": matching,
    }


def _issue_token(operator: Client, eic: str, name: str) -> str:
    """Return a new token for the neighbour, and register the neighbour first if need be."""
    if any(party["eic"] == eic for party in operator.call("GET", "/api/v1/parties")["parties"]):
        return str(operator.call("POST", party_path(eic, "tokens"))["token"])
    return str(
        operator.call("POST", "/api/v1/parties", {"eic": eic, "name": name, "role": "tso"})["token"]
    )


def _push_target(url: str, ca_file: Path | None) -> dict[str, str]:
    """Return where and with which CA to push to a node. `url` may already end in `_DOCUMENTS`."""
    ca = "".join(read_pem_certificates(ca_file)) if ca_file else ""
    return {"url": url.rstrip("/").removesuffix(_DOCUMENTS) + _DOCUMENTS, "ca": ca}


@click.command()
@click.argument("file", type=click.Path(dir_okay=False, path_type=Path))
@click.option("--to", required=True, help="The address of the neighbour's node.")
@click.option("--own-url", help="Where it reaches this node.  [default: from node.listen]")
@click.option("--name", help="The neighbour's name here.  [default: such as TSO HR]")
@_their_ca_option
@border_option
@config_option
def invite(
    file: Path,
    to: str,
    own_url: str | None,
    name: str | None,
    their_ca_file: Path | None,
    border: str | None,
    config: Path,
) -> None:
    """Register the neighbouring TSO, and write the FILE with which its operator joins.

    The file holds a token. Hand it over as you would a password.
    """
    settings = load_settings(config)
    operator = operator_client(settings)
    node, section = settings.node, chosen_border(settings, border)
    if file.exists():
        raise click.ClickException(f"{file} already exists, and is left as it is.")
    host, _port = node.address
    if not own_url and host in ("0.0.0.0", "::"):
        raise click.UsageError(
            "Give --own-url: the address at which the neighbour reaches this node."
        )
    eic = section.neighbour
    _home_zone, _, their_zone = section.name.partition("-")  # A name such as HU-HR.
    token = _issue_token(operator, eic, name or f"TSO {their_zone}")
    # Tell this node where to push once the neighbour has accepted.
    operator.call("POST", party_path(eic, "invitation"), _push_target(to, their_ca_file))
    their_section = mirrored(node, section)  # The same border, as the neighbour must configure it.
    terms = _terms(eic, section.neighbour_area, their_section, bool(node.sandbox_clock))
    invitation = Invitation(node.eic, node.name, own_url or settings.own_url, token, to, terms)
    file.touch(0o600, exist_ok=False)
    file.write_bytes(msgspec.json.format(msgspec.json.encode(invitation)) + b"\n")
    click.echo(
        f"Wrote {file}. Within a week, the neighbour's operator runs: tieline join {file.name}"
    )


def _require_matching_settings(settings: Settings, invitation: Invitation) -> None:
    """Refuse to join unless this node's settings are those that the invitation expects."""
    node = settings.node
    borders = [section for section in settings.file.borders if section.neighbour == invitation.eic]
    if not borders:
        raise settings.fault(
            "border", printable(f"expected one whose neighbour is {invitation.eic}")
        )
    # If no border has the expected name, the first is taken, and its name is reported as a fault.
    border = next(
        (section for section in borders if section.name == invitation.terms.get("border.name")),
        borders[0],
    )
    own_terms = _terms(node.eic, node.area, border, bool(node.sandbox_clock))
    if faults := [
        f"{key} is {value} here, and the invitation expects {invitation.terms[key]}"
        for key, value in own_terms.items()
        if key in invitation.terms and invitation.terms[key] != value
    ]:
        raise click.ClickException(printable(f"Nothing was joined: {'; '.join(faults)}."))


def _require_own_address(operator: Client, address: str) -> None:
    """Refuse to join if the address that the invitation has for this node leads to another node.

    A node cannot always reach its own public address, so getting no answer is only a warning.
    """
    probe = Client(address.rstrip("/").removesuffix(_DOCUMENTS), tls=operator.tls)
    try:
        answer = probe.request("GET", "/api/v1/certificate").body
    except click.ClickException as error:
        click.echo(
            printable(f"The neighbour will push to this address; check it: {error.message}"),
            err=True,
        )
        return
    # Each node has a certificate of its own, so a different one means a different node.
    if answer != operator.fetch("/api/v1/certificate"):
        raise click.ClickException(
            printable(
                f"Nothing was joined: the invitation names {probe.url}, which is not this node."
            )
        )


@click.command()
@click.argument("file", type=FILE)
@_their_ca_option
@config_option
def join(file: Path, their_ca_file: Path | None, config: Path) -> None:
    """Accept the neighbour's invitation in FILE, if the two sides' settings agree.

    Each node then pushes its messages to the other.
    """
    try:
        invitation = msgspec.json.decode(read_source(file), type=Invitation)
    except (msgspec.DecodeError, UnicodeError):
        raise click.ClickException(f"{file}: expected what tieline invite writes") from None
    _require_matching_settings(settings := load_settings(config), invitation)
    operator, target = operator_client(settings), _push_target(invitation.url, their_ca_file)
    _require_own_address(operator, invitation.to)
    token_for_neighbour = _issue_token(operator, invitation.eic, invitation.name)
    # Invite the neighbour in return, which tells this node where to push. This node refuses an
    # address that is unsafe for tokens, so do this before sending any token to the neighbour.
    operator.call("POST", party_path(invitation.eic, "invitation"), target)
    tls = ssl.create_default_context(cadata=target["ca"]) if target["ca"] else None
    neighbour = Client(target["url"].removesuffix(_DOCUMENTS), invitation.token, tls)
    # Accept the neighbour's invitation, and hand its node the token with which to push here.
    neighbour.call("POST", "/api/v1/join", {"token": token_for_neighbour})
    # Call this node under the neighbour's token, to accept the return invitation on its behalf.
    # That hands this node the token with which to push to the neighbour.
    own_node_as_neighbour = Client(operator.url, token_for_neighbour, operator.tls)
    own_node_as_neighbour.call("POST", "/api/v1/join", {"token": invitation.token})
    click.echo(
        printable(
            f"Joined {invitation.name} at {neighbour.url}. Each node now pushes to the other."
        )
    )
