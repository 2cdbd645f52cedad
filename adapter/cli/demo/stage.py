"""The demo's two nodes and its traders, and the timeline that it prints as they act."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any

import click

from adapter.cli.client import Client
from adapter.cli.demo.sandbox import (
    Daemon,
    Zone,
    border_settings,
    invented_eic,
    link,
    wait_until_delivered,
    write_settings,
)
from adapter.cli.messages import REJECTED, post_document
from adapter.core.engine.setup import Matching
from adapter.core.values.calendar import local
from adapter.core.values.codes import Kind
from adapter.core.values.messages import Document
from adapter.documents.codec import Codec

# The traders' names, one letter each.
TRADERS = "abcdef"
# The auction office of the scenario in which neither TSO holds the auction.
OFFICE = invented_eic("OFFICE")


def trader_eic(name: str) -> str:
    return invented_eic(f"TRADER-{name}")


@dataclass
class Side:
    """One TSO's node, with a client for each trader that is registered there."""

    zone: Zone
    daemon: Daemon
    traders: dict[str, Client] = field(default_factory=dict)

    @property
    def border(self) -> str:
        """The border's name at this node, which puts its own zone first."""
        return self.daemon.settings.file.borders[0].name


class Stage:
    """The two nodes of a border, on which a scenario is played.

    A method's argument `description` is the text that the timeline shows for that step.
    """

    def __init__(self, home: Side, abroad: Side, now: datetime) -> None:
        self.home, self.abroad = home, abroad
        self.now = now
        self.border = f"{home.zone.name}-{abroad.zone.name}"
        self._codec = Codec()

    def narrate(self, who: str, description: str) -> None:
        """Print a line of the timeline."""
        click.echo(f"{local(self.now):<24} {who:<9} {description}")

    def move_clocks(self, when: datetime) -> None:
        """Move both clocks, and wait until the nodes have exchanged the resulting messages."""
        self.now = when
        for side in self.home, self.abroad:
            side.daemon.operator.call("POST", "/api/v1/clock", {"now": when})
        self.wait_for_deliveries()

    def wait_for_deliveries(self) -> None:
        wait_until_delivered(self.home.daemon, self.abroad.daemon)

    def send(self, side: Side, name: str, document: Document, description: str) -> None:
        """Send a document as the trader `name`, or as the side's operator if that is empty."""
        client = side.traders[name] if name else side.daemon.operator
        self.post(client, f"{name or 'TSO'} at {side.zone.name}", document, description)

    def post(self, client: Client, who: str, document: Document, description: str) -> None:
        """Send a document with any client, and print the verdict and its reasons."""
        reply, reasons = post_document(client, self._codec.write(document))
        verdict = "rejected" if reply.status == REJECTED else "accepted"
        self.narrate(who, f"{description}: {verdict}")
        # The first reason is the verdict itself. The others are printed below the description,
        # which `narrate` starts after 35 characters, and are indented by two more.
        for reason in reasons[1:]:
            click.echo(f"{'':<37}{reason.code} {reason.text}")

    def act(self, side: Side, verb: str, description: str, **fields: object) -> Any:
        """Carry out an action as the side's operator, and return its result."""
        reply = side.daemon.operator.call("POST", f"/api/v1/actions/{verb}", fields)
        self.narrate(f"TSO at {side.zone.name}", description)
        self.wait_for_deliveries()
        return reply["result"]

    def mail(self, side: Side, name: str, kind: Kind, type_: str = "") -> list[Document]:
        """Return the documents of a kind, and of a type if given, in a trader's mailbox.

        An empty `name` stands for the side's operator.
        """
        client = side.traders[name] if name else side.daemon.operator
        wanted = [
            message
            for message in client.mailbox()
            if message["kind"] == kind and type_ in ("", message["type"])
        ]
        bodies = (client.fetch(f"/api/v1/archive/{message['entry']}") for message in wanted)
        return [document for body in bodies if (document := self._codec.read(body).document)]


@contextmanager
def open_stage(
    folder: Path, home: Zone, abroad: Zone, offices: dict[str, Zone | None], start: datetime
) -> Iterator[Stage]:
    """Start and join two nodes with the traders registered at both, and stop them afterwards.

    `offices` maps each rulebook's name to the zone whose TSO holds its auctions, or to None if a
    third party does. Normally both TSOs match schedules. With a third party, only `home` does.
    """
    with ExitStack() as stack:
        sides = []
        for zone, other in (home, abroad), (abroad, home):
            allocates = [name for name, office in offices.items() if office == zone]
            border = border_settings(zone, other, list(offices), allocates)
            has_third_party_office = None in offices.values()
            if has_third_party_office:
                matching = Matching.HERE if zone == home else Matching.NEIGHBOUR
                border |= {
                    "allocator": OFFICE,
                    "matching": matching,
                    # "tieline" is the default only where both TSOs match schedules.
                    "neighbour_software": "tieline",
                }
            daemon = Daemon(write_settings(folder / zone.name, zone, [border], start))
            daemon.start()
            stack.callback(daemon.stop)
            sides.append(Side(zone, daemon))
        for side in sides:
            side.daemon.wait_until_ready()
            side.traders = {
                name: side.daemon.register(trader_eic(name), f"Trader {name}") for name in TRADERS
            }
        link(sides[0].daemon, sides[1].daemon)
        yield Stage(sides[0], sides[1], start)
