"""What the daemons of a cluster tell each other through its tables."""

from collections.abc import Sequence
from datetime import datetime

from sqlalchemy import Connection, delete, func, insert, select, update

from adapter.store.tables import answer, member


class Expelled(Exception):
    """The other daemons have gone on without this one."""


def hand_in(connection: Connection, member_id: int, until: datetime) -> datetime:
    """State that all this member stamped before `until` is in the inbox as of this commit.

    Returns the latest such statement of any member.
    """
    others = member.alias()
    latest: datetime | None = connection.scalar(
        update(member)
        .where(member.c.id == member_id)
        .values(handed_in=until)
        .returning(select(func.max(others.c.handed_in)).scalar_subquery())
    )
    if latest is None:
        raise Expelled
    return latest


def fence(connection: Connection, member_id: int) -> dict[int, datetime]:
    """Keep the leader's row from being deleted until this transaction ends.

    Returns how far each member has handed in.
    """
    own = select(member.c.id).where(member.c.id == member_id, member.c.leads)
    if connection.scalar(own.with_for_update(read=True, key_share=True)) is None:
        raise Expelled
    rows = connection.execute(select(member.c.id, member.c.handed_in))
    return {row.id: row.handed_in for row in rows}


def leave_answers(connection: Connection, answers: Sequence[tuple[int, str, bytes]]) -> None:
    """Each with the member and the ticket that it is for."""
    rows = [{"member": to, "ticket": ticket, "body": body} for to, ticket, body in answers]
    if rows:
        connection.execute(insert(answer), rows)


def collect_answers(connection: Connection, member_id: int) -> dict[str, bytes]:
    taking = delete(answer).where(answer.c.member == member_id)
    rows = connection.execute(taking.returning(answer.c.ticket, answer.c.body))
    return {row.ticket: row.body for row in rows}


def count(connection: Connection) -> int:
    return connection.execute(select(func.count()).select_from(member)).scalar_one()
