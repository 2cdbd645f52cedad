"""`tieline invite` and `tieline join`: one step on each side of a border."""

import ssl
from pathlib import Path, PurePath

import click
import msgspec

from adapter.cli.client import Client
from adapter.cli.options import (
    FILE,
    border_option,
    certificates_in,
    chosen_border,
    config_option,
    own_operator,
)
from adapter.cli.output import plain
from adapter.cli.parties import party_path
from adapter.documents.api import contents
from adapter.service.config.mirror import mirrored
from adapter.service.config.settings import BorderSection, Settings, load_settings

_DOCUMENTS = "/api/v1/documents"
_their_ca = click.option(
    "--their-ca-file", type=FILE, help="Who vouches for its server, if no public CA."
)


class Invitation(msgspec.Struct, frozen=True):
    eic: str
    name: str
    url: str
    # For the invited TSO, at the inviting node.
    token: str
    # Where it will look for the invited node.
    to: str
    # The settings that the invited node must have.
    terms: dict[str, str]


def _terms(eic: str, area: str, border: BorderSection, sandbox: bool) -> dict[str, str]:
    def names(rulebooks: tuple[str, ...]) -> str:
        return ", ".join(sorted(PurePath(one).stem for one in rulebooks)) or "none"

    return {
        "node.eic": eic,
        "node.area": area,
        "the clock": "a sandbox's" if sandbox else "the real one",
        "border.name": border.name,
        "border.neighbour_area": border.neighbour_area,
        "border.rulebooks": names(border.rulebooks),
        "border.allocates": names(border.allocates),
        "border.allocator": ", ".join(
            sorted(filter(None, map(border.allocator_of, border.rulebooks)))
        )
        or "none",
        "border.matching": border.matching,
    }


def _token_for(operator: Client, eic: str, name: str) -> str:
    """The neighbour is registered, unless it already is."""
    if any(one["eic"] == eic for one in operator.call("GET", "/api/v1/parties")["parties"]):
        return str(operator.call("POST", party_path(eic, "tokens"))["token"])
    return str(
        operator.call("POST", "/api/v1/parties", {"eic": eic, "name": name, "role": "tso"})["token"]
    )


def _target(url: str, ca_file: Path | None) -> dict[str, str]:
    ca = "".join(certificates_in(ca_file)) if ca_file else ""
    return {"url": url.rstrip("/").removesuffix(_DOCUMENTS) + _DOCUMENTS, "ca": ca}


@click.command()
@click.argument("file", type=click.Path(dir_okay=False, path_type=Path))
@click.option("--to", required=True, help="The address of the neighbour's node.")
@click.option("--own-url", help="Where it reaches this node.  [default: from node.listen]")
@click.option("--name", help="The neighbour's name here.  [default: such as TSO HR]")
@_their_ca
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
    operator = own_operator(settings)
    own, section = settings.node, chosen_border(settings, border)
    if file.exists():
        raise click.ClickException(f"{file} already exists, and is left as it is.")
    if not own_url and own.address[0] in ("0.0.0.0", "::"):
        raise click.UsageError(
            "Give --own-url: the address at which the neighbour reaches this node."
        )
    eic = section.neighbour
    token = _token_for(operator, eic, name or f"TSO {section.name.partition('-')[2]}")
    operator.call("POST", party_path(eic, "invitation"), _target(to, their_ca_file))
    terms = _terms(eic, section.neighbour_area, mirrored(own, section), bool(own.sandbox_clock))
    invitation = Invitation(own.eic, own.name, own_url or settings.own_url, token, to, terms)
    file.touch(0o600, exist_ok=False)
    file.write_bytes(msgspec.json.format(msgspec.json.encode(invitation)) + b"\n")
    click.echo(
        f"Wrote {file}. Within a week, the neighbour's operator runs: tieline join {file.name}"
    )


def _require_agreed(settings: Settings, invitation: Invitation) -> None:
    own = settings.node
    borders = [one for one in settings.file.borders if one.neighbour == invitation.eic]
    if not borders:
        raise settings.fault("border", plain(f"expected one whose neighbour is {invitation.eic}"))
    border = next(
        (one for one in borders if one.name == invitation.terms.get("border.name")), borders[0]
    )
    here = _terms(own.eic, own.area, border, bool(own.sandbox_clock))
    if faults := [
        f"{key} is {value} here, and the invitation expects {invitation.terms[key]}"
        for key, value in here.items()
        if invitation.terms.get(key, value) != value
    ]:
        raise click.ClickException(plain(f"Nothing was joined: {'; '.join(faults)}."))


def _require_found(operator: Client, address: str) -> None:
    """A node cannot always reach its own public address, so only a wrong answer is a fault."""
    there = Client(address.rstrip("/").removesuffix(_DOCUMENTS), tls=operator.tls)
    try:
        answer = there.request("GET", "/api/v1/certificate").body
    except click.ClickException as error:
        click.echo(
            plain(f"The neighbour will push to this address; check it: {error.message}"), err=True
        )
        return
    if answer != operator.fetch("/api/v1/certificate"):
        raise click.ClickException(
            plain(f"Nothing was joined: the invitation names {there.url}, which is not this node.")
        )


@click.command()
@click.argument("file", type=FILE)
@_their_ca
@config_option
def join(file: Path, their_ca_file: Path | None, config: Path) -> None:
    """Accept the neighbour's invitation in FILE, if the two sides' settings agree.

    Each node then pushes its messages to the other.
    """
    try:
        invitation = msgspec.json.decode(contents(file), type=Invitation)
    except (msgspec.DecodeError, UnicodeError):
        raise click.ClickException(f"{file}: expected what tieline invite writes") from None
    _require_agreed(settings := load_settings(config), invitation)
    operator, target = own_operator(settings), _target(invitation.url, their_ca_file)
    _require_found(operator, invitation.to)
    token = _token_for(operator, invitation.eic, invitation.name)
    # First, since the node refuses an address to which no token should be sent.
    operator.call("POST", party_path(invitation.eic, "invitation"), target)
    tls = ssl.create_default_context(cadata=target["ca"]) if target["ca"] else None
    theirs = Client(target["url"].removesuffix(_DOCUMENTS), invitation.token, tls)
    theirs.call("POST", "/api/v1/join", {"token": token})
    Client(operator.url, token, operator.tls).call(
        "POST", "/api/v1/join", {"token": invitation.token}
    )
    click.echo(
        plain(f"Joined {invitation.name} at {theirs.url}. Each node now pushes to the other.")
    )
