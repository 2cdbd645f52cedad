"""Each role's menu. The pages of a group appear in a second row while one of them is shown."""

from collections.abc import Collection
from typing import NamedTuple

from adapter.core.engine.senders import Role
from adapter.core.values.timeframes import Timeframe


class Group(NamedTuple):
    """One entry of the menu's first row, which leads to the first of its pages."""

    name: str
    # Each page's name by its path.
    pages: dict[str, str]

    @property
    def path(self) -> str:
        return next(iter(self.pages))

    def has(self, path: str) -> bool:
        return path.startswith(tuple(self.pages))


def _singly(pages: dict[str, str]) -> list[Group]:
    return [Group(name, {path: name}) for path, name in pages.items()]


_PUBLIC = {"/auctions": "Auctions", "/curtailments": "Curtailments"}
_EVIDENCE = {"/archive": "Archive", "/explain": "Evidence"}
_DISPUTES = _EVIDENCE | {"/complaints": "Complaints"}
_WATCHING = {"/board": "Board", "/flows": "Flows"}
_OPERATING = {"/capacity": "Capacity", "/actions": "Actions", "/upload": "Files"}
_REGISTERS = {"/parties": "Parties", "/rights": "Rights", "/accounts": "Accounts"}
_MENUS: dict[str, list[Group]] = {
    Role.TRADER: [
        *_singly({"/today": "Today", "/inbox": "Inbox", "/intraday": "Intraday"}),
        Group("Market", {"/bids": "Bids"} | _PUBLIC),
        Group(
            "Schedules",
            {"/nominations": "Nominations", "/matching": "Matching", "/upload": "Files"},
        ),
        Group("Portfolio", {"/rights": "Rights", "/defaults": "Defaults", "/accounts": "Invoices"}),
        Group("Disputes", _DISPUTES),
    ],
    Role.OPERATOR: _singly(_WATCHING | _OPERATING | _REGISTERS | _DISPUTES | _PUBLIC),
    Role.AUDITOR: _singly(_WATCHING | _REGISTERS | _DISPUTES | _PUBLIC),
    Role.TSO: _singly({"/upload": "Files"} | _EVIDENCE | _PUBLIC),
    Role.ALLOCATOR: _singly({"/upload": "Files"} | _EVIDENCE | _PUBLIC),
}


def menu_of(role: str, timeframes: Collection[Timeframe]) -> list[Group]:
    """Return the menu for a role, or for the public if `role` is empty, on a node's timeframes."""
    menu = _MENUS.get(role) or _singly(_PUBLIC)
    return [g for g in menu if g.path != "/intraday" or Timeframe.INTRADAY in timeframes]
