"""What every page shows around its content: parties' names, counts and banners."""

from datetime import datetime

from msgspec import Struct
from sqlalchemy import Connection

from adapter.core.engine.senders import Role
from adapter.core.engine.setup import setup_of
from adapter.core.market.parties import Party
from adapter.service.access.users import User
from adapter.service.disputes.archive import OVERSEERS
from adapter.service.views import inbox
from adapter.service.views.alarms import standing_alarms
from adapter.service.views.banners import Banner, banners
from adapter.store.records import StoredRecords


class Frame(Struct, frozen=True):
    # By EIC. Only overseers are shown them all; a page names the parties that it is about.
    names: dict[str, str] = {}
    # Alarms that nobody has acknowledged, or a trader's unread messages.
    waiting: int = 0
    banners: list[Banner] = []


def frame_of(connection: Connection, user: User, now: datetime, in_haste: bool) -> Frame:
    records = StoredRecords(connection)
    setup = setup_of(records)
    names = {setup.eic: setup.name} | {one.eic: one.name for one in records.find(Party)}
    if user.role in OVERSEERS and not in_haste:
        return Frame(names, sum(not one.acknowledged for one in standing_alarms(connection)))
    if user.role is Role.TRADER and not in_haste:
        return Frame(names, len(inbox.unread(connection, user)), banners(connection, user, now))
    return Frame(names)
