"""Witnessing a neighbour's log, so that it cannot rewrite its history unnoticed.

The node fetches the neighbour's *head* (its latest checkpoint, with its keys and proofs) from time
to time, and raises an alarm unless each continues the last one that was seen. A neighbour whose
database has gone back declares a *fork*. Its new log is accepted if it is unchanged up to there.
"""

from collections.abc import Awaitable, Callable
from datetime import datetime, timedelta

import msgspec
from msgspec import Struct
from sqlalchemy import Connection

from adapter.archive.checkpoint import Checkpoint
from adapter.archive.entry import EntryKind
from adapter.archive.forks import Fork, HeadWithForks
from adapter.archive.merkle import is_consistent
from adapter.archive.proofs import Head, Unproven, decode
from adapter.archive.senders import certificate_of
from adapter.archive.verifier import Damage
from adapter.core.engine.senders import Role
from adapter.core.market.signing import SigningTerms, terms_of
from adapter.core.values.calendar import local
from adapter.core.values.faults import Unknown
from adapter.service.callers.tokens import Principal
from adapter.service.disputes.archive import OVERSEERS
from adapter.service.node import Node
from adapter.service.standing_alarms import set_alarm
from adapter.store import journal, search
from adapter.store.notes import Notes

# A longer silence raises an alarm, so that a neighbour cannot avoid the check by not answering.
LONGEST_SILENCE = timedelta(hours=24)


class Witnessed(Struct, frozen=True):
    """A neighbour's last good head, and when it was seen."""

    head: HeadWithForks
    seen: datetime


class _Sighting(Struct, frozen=True):
    """The note that is journaled for each new checkpoint of a neighbour."""

    party: str
    checkpoint: Checkpoint


WITNESSED = Notes("witnessed", Witnessed)
_SIGHTING = "witness"
Ask = Callable[[int], Awaitable[bytes | None]]


def _check_keys(new: Head, old: Head | None, terms: SigningTerms) -> None:
    """Raise Unproven or Damage unless `new` is the neighbour's.

    If the neighbour has no registered certificate, the key that was seen first is trusted, and may
    change only by a *handover*, in which the old key signs the new one.
    """
    keys = new.keys_by_entry()  # This also checks the proofs and signatures inside the head.
    if new.checkpoint.origin != terms.party:
        raise Unproven(f"its checkpoint is that of {new.checkpoint.origin}")
    if terms.certificates:
        new.trusted_through(*map(certificate_of, terms.certificates))
    if old is None:
        return
    # The keys in force are those that were stated in the latest entry.
    old_keys = old.keys_by_entry()
    trusted_key = old_keys[max(old_keys)].statement.checkpoint_key
    if not (terms.certificates or keys[max(keys)].statement.descends_from(trusted_key)):
        raise Unproven("its checkpoint key has changed without a handover")


def _check_continues(new: Head, before: Checkpoint) -> None:
    """Raise Unproven unless `new` proves that its log begins with the entries of `before`."""
    after = new.checkpoint
    if after.size < before.size:
        raise Unproven(f"it was truncated, and has fewer than the {before.size} entries seen here")
    if not is_consistent(before.size, before.root, after.size, after.root, new.consistency):
        raise Unproven(
            f"it has forked, and no longer begins with the {before.size} entries seen here"
        )


def _fork_since(old: HeadWithForks, new: HeadWithForks) -> Fork | None:
    """Return a newly declared fork that has lost the checkpoint of `old`, if there is one."""
    known = old.declared_forks()
    declared = (fork for fork in new.declared_forks() if fork not in known)
    return next((fork for fork in declared if fork.explains(old.checkpoint)), None)


def _last_seen_before(
    connection: Connection, eic: str, fork: Fork, head: HeadWithForks
) -> Checkpoint | None:
    """Return the neighbour's last checkpoint seen here that this fork and all others have kept."""
    forks, span = head.declared_forks(), search.ALL_ENTRIES
    while True:
        page = search.find(connection, [search.of_subject(_SIGHTING)], span, newest=True)
        for entry in (entry for entry in page.entries if entry.kind is EntryKind.NOTE):
            body, _ = journal.content_of(connection, entry.number)
            sighting = msgspec.json.decode(body, type=_Sighting)
            seen = sighting.checkpoint
            is_kept = seen.size <= fork.kept and not any(other.explains(seen) for other in forks)
            if sighting.party == eic and is_kept:
                return seen
        if page.next is None:
            return None
        span = search.remaining_span(span, page.next, newest=True)


async def witness(node: Node, eic: str, ask: Ask) -> None:
    """Fetch and check the neighbour's head. Keep it if it is good, and raise an alarm if not.

    `ask(size)` fetches the head, with proof that it continues the log of `size` entries. It returns
    None if the neighbour does not answer.
    """
    last, now = await node.read(WITNESSED.get, eic), node.clock.now()
    old = last.head if last else None
    reply = await ask(old.checkpoint.size if old else 0)
    silent = reply is None and last is not None and now - last.seen > LONGEST_SILENCE
    text = f"{eic} has shown no checkpoint for more than a day." if silent else ""
    await set_alarm(node, f"witness-silent/{eic}", text)  # An empty text clears the alarm.
    if reply is None:
        return
    new = fork = None
    try:
        new = decode(reply, HeadWithForks, "its checkpoint")
        terms = await node.view(terms_of, eic)
        _check_keys(new, old, terms)
        before = old.checkpoint if old else None
        if old and (fork := _fork_since(old, new)):
            # The fork excuses only what came after it, so the neighbour must prove the rest.
            before = await node.read(_last_seen_before, eic, fork, new)
            if (reply := await ask(before.size if before else 0)) is None:
                return
            new = decode(reply, HeadWithForks, "its checkpoint")
            _check_keys(new, old, terms)
            if fork not in new.declared_forks():
                raise Unproven("it has withdrawn a fork that it had declared")
        if before:
            _check_continues(new, before)
    except (Unproven, Damage) as fault:
        # When this alarm is new, journal both signed checkpoints, which together prove the fault.
        is_new = await set_alarm(
            node, f"witness/{eic}", f"The log of {eic} is not to be trusted: {fault}."
        )
        if is_new:
            await node.note(node.itself, "witness-conflict", {"party": eic, "old": old, "new": new})
        return
    if fork:
        await node.note(node.itself, "witness-fork", {"party": eic, "old": old, "new": new})
        # The shorter log may have been seen here before the neighbour itself noticed the loss.
        await set_alarm(node, f"witness/{eic}", "")
        await set_alarm(
            node,
            f"witness-fork/{eic}",
            f"{eic} declares that its database went back, and lost the time from "
            f"{local(fork.since)} to {local(fork.until)}. Give it what it sent in that time.",
        )
    if old is None or old.checkpoint != new.checkpoint:
        await node.note(node.itself, _SIGHTING, _Sighting(eic, new.checkpoint))
    await node.write(WITNESSED.put, eic, Witnessed(new, now))


async def witnessed(node: Node, who: Principal, eic: str) -> Head:
    """Return the neighbour's last head that continued all those before it.

    The neighbour itself may ask too, to find out whether its database has gone back.
    """
    if (who.role, who.party) != (Role.TSO, eic):
        who.require(*OVERSEERS)
    if (last := await node.read(WITNESSED.get, eic)) is None:
        raise Unknown(f"No checkpoint of {eic} has been seen here.")
    return last.head


async def forget(node: Node, by: Principal, eic: str) -> Head:
    """Drop the neighbour's last head and return it, so that its next one is accepted afresh.

    The operator does this to trust a log that has forked without saying so. The journal keeps the
    old head.
    """
    by.require(Role.OPERATOR)
    head = await witnessed(node, by, eic)
    await node.note(by, "witness-reset", {"party": eic, "old": head})
    await node.write(WITNESSED.remove, eic)
    return head
