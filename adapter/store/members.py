"""The queries by which the daemons (*members*) of a cluster exchange progress and answers.

Each member *hands in* its stamped messages through the inbox, and states up to which time it has
done so. The leader decides the messages, and stores the answers for their members to collect.
"""

from collections.abc import Sequence
from datetime import datetime

from sqlalchemy import Connection, bindparam, delete, func, insert, select, update

from adapter.store.prepared import Query
from adapter.store.tables import Instant, answer, member

_OWN = member.c.id == bindparam("member")
_ALL = member.alias()
_STATING = update(member).where(_OWN).values(handed_in=bindparam("until", type_=Instant))
# The subquery in RETURNING sees all rows as they were before this update.
_LATEST = select(func.max(_ALL.c.handed_in)).scalar_subquery().label("latest")
_HAND_IN = Query(select(_STATING.returning(_LATEST).cte()))
# FOR KEY SHARE keeps the row from being deleted, but lets its other columns be updated.
_LEADER = select(member.c.id).where(_OWN, member.c.leads).with_for_update(read=True, key_share=True)
_FENCE = Query(select(_ALL.c.id, _ALL.c.handed_in).where(_LEADER.exists()))
_COLLECTING = delete(answer).where(answer.c.member == bindparam("member"))
_COLLECT = Query(select(_COLLECTING.returning(answer.c.ticket, answer.c.body).cte()))


class Expelled(Exception):
    """This daemon is no longer a member, or no longer the leader: the others have gone on."""


def hand_in(connection: Connection, member_id: int, until: datetime) -> datetime:
    """State that all the member's arrivals before `until` are in the inbox as of this commit.

    Return the latest time that any member had stated before this call.
    """
    if not (rows := _HAND_IN.rows(connection, member=member_id, until=until)):
        raise Expelled  # The member's row is gone, so nothing was updated.
    latest: datetime = rows[0].latest
    return latest


def fence(connection: Connection, member_id: int) -> dict[int, datetime]:
    """Lock the leader's row, so that the leader cannot be expelled until this transaction ends.

    Return the time up to which each member has handed in. Raise Expelled unless the member leads.
    """
    if not (rows := _FENCE.rows(connection, member=member_id)):
        raise Expelled
    return dict(rows)


def store_answers(connection: Connection, answers: Sequence[tuple[int, str, bytes]]) -> None:
    """Store answers for other members, each given as (member id, ticket, encoded answer).

    A *ticket* is the random id by which an answer finds the sender that is waiting for it.
    """
    rows = [
        {"member": member_id, "ticket": ticket, "body": body} for member_id, ticket, body in answers
    ]
    if rows:
        connection.execute(insert(answer), rows)


def collect_answers(connection: Connection, member_id: int) -> dict[str, bytes]:
    """Remove the answers that are stored for the member, and return them by ticket."""
    return dict(_COLLECT.rows(connection, member=member_id))


def count(connection: Connection) -> int:
    return connection.execute(select(func.count()).select_from(member)).scalar_one()
