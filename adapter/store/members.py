"""The queries by which the daemons (*members*) of a cluster exchange progress and answers.

Each member *hands in* its stamped messages through the inbox, and states up to which time it has
done so. The leader decides the messages, and stores the answers for their members to collect.
"""

from collections.abc import Sequence
from datetime import datetime

from sqlalchemy import Connection, delete, func, insert, select, update

from adapter.store.tables import answer, member


class Expelled(Exception):
    """This daemon is no longer a member, or no longer the leader: the others have gone on."""


def hand_in(connection: Connection, member_id: int, until: datetime) -> datetime:
    """State that all the member's arrivals before `until` are in the inbox as of this commit.

    Return the latest time that any member had stated before this call.
    """
    # The subquery in RETURNING sees all rows as they were before this update.
    others = member.alias()
    latest: datetime | None = connection.scalar(
        update(member)
        .where(member.c.id == member_id)
        .values(handed_in=until)
        .returning(select(func.max(others.c.handed_in)).scalar_subquery())
    )
    if latest is None:  # The member's row is gone, so nothing was updated.
        raise Expelled
    return latest


def fence(connection: Connection, member_id: int) -> dict[int, datetime]:
    """Lock the leader's row, so that the leader cannot be expelled until this transaction ends.

    Return the time up to which each member has handed in. Raise Expelled unless the member leads.
    """
    leader_row = select(member.c.id).where(member.c.id == member_id, member.c.leads)
    # FOR KEY SHARE keeps the row from being deleted, but lets its other columns be updated.
    if connection.scalar(leader_row.with_for_update(read=True, key_share=True)) is None:
        raise Expelled
    rows = connection.execute(select(member.c.id, member.c.handed_in))
    return {row.id: row.handed_in for row in rows}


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
    removal = delete(answer).where(answer.c.member == member_id)
    rows = connection.execute(removal.returning(answer.c.ticket, answer.c.body))
    return {row.ticket: row.body for row in rows}


def count(connection: Connection) -> int:
    return connection.execute(select(func.count()).select_from(member)).scalar_one()
