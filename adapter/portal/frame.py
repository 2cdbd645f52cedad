"""The data that every page shows around its content: party names, a count and banners."""

from datetime import datetime

from msgspec import Struct
from msgspec.structs import replace
from sqlalchemy import Connection

from adapter.core.engine.senders import Role
from adapter.core.engine.setup import setup_of
from adapter.core.market.parties import Party
from adapter.core.values.timeframes import Timeframe
from adapter.service.access.users import User
from adapter.service.disputes.archive import OVERSEERS
from adapter.service.views import inbox
from adapter.service.views.alarms import standing_alarms
from adapter.service.views.banners import Banner, banners
from adapter.store.records import StoredRecords


class Frame(Struct, frozen=True):
    # Every party's name, by EIC. Only the operator and auditors are ever shown the whole list;
    # other users see just the names of the parties that a page is about.
    names: dict[str, str] = {}
    # The count in the menu: unacknowledged alarms, or for a trader its unread messages.
    waiting: int = 0
    banners: list[Banner] = []
    # The timeframes that any of the node's borders has. The menu offers intraday pages by them.
    timeframes: frozenset[Timeframe] = frozenset()


def frame_of(connection: Connection, user: User, now: datetime, names_only: bool) -> Frame:
    """Return the user's frame.

    `names_only` skips the slower queries. It is for a request that submits a message, since nothing
    later is decided until that message has its stamp.
    """
    records = StoredRecords(connection)
    setup = setup_of(records)
    names = {setup.eic: setup.name} | {party.eic: party.name for party in records.find(Party)}
    timeframes = frozenset(timeframe for border in setup.borders for timeframe in border.regimes)
    frame = Frame(names, timeframes=timeframes)
    if user.role in OVERSEERS and not names_only:
        alarms = standing_alarms(connection)
        return replace(frame, waiting=sum(not alarm.acknowledged for alarm in alarms))
    if user.role is Role.TRADER and not names_only:
        unread = len(inbox.unread(connection, user))
        return replace(frame, waiting=unread, banners=banners(connection, user, now))
    return frame
