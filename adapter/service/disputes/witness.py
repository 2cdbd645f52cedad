"""Witnessing a neighbour's log, so that it cannot rewrite its history unnoticed.

The node fetches the neighbour's *head* (its latest checkpoint, with its keys and proofs) from time
to time, and raises an alarm unless each continues the last one that was seen.
"""

from collections.abc import Awaitable, Callable
from datetime import datetime, timedelta

from msgspec import Struct

from adapter.archive.merkle import is_consistent
from adapter.archive.proofs import Head, Unproven, decode
from adapter.archive.senders import certificate_of
from adapter.archive.verifier import Damage
from adapter.core.engine.senders import Role
from adapter.core.market.signing import SigningTerms, terms_of
from adapter.core.values.faults import Unknown
from adapter.service.callers.tokens import Principal
from adapter.service.disputes.archive import OVERSEERS
from adapter.service.node import Node
from adapter.service.standing_alarms import set_alarm
from adapter.store.notes import Notes

# A longer silence raises an alarm, so that a neighbour cannot avoid the check by not answering.
LONGEST_SILENCE = timedelta(hours=24)


class Witnessed(Struct, frozen=True):
    """A neighbour's last good head, and when it was seen."""

    head: Head
    seen: datetime


WITNESSED = Notes("witnessed", Witnessed)


def _check(new: Head, old: Head | None, terms: SigningTerms) -> None:
    """Raise Unproven or Damage unless `new` is the neighbour's and continues `old`.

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
    before, after = old.checkpoint, new.checkpoint
    if after.size < before.size:
        raise Unproven(f"it was truncated, and has fewer than the {before.size} entries seen here")
    if not is_consistent(before.size, before.root, after.size, after.root, new.consistency):
        raise Unproven(
            f"it has forked, and no longer begins with the {before.size} entries seen here"
        )
    # The keys in force are those that were stated in the latest entry.
    old_keys = old.keys_by_entry()
    trusted_key = old_keys[max(old_keys)].statement.checkpoint_key
    if not (terms.certificates or keys[max(keys)].statement.descends_from(trusted_key)):
        raise Unproven("its checkpoint key has changed without a handover")


async def witness(node: Node, eic: str, ask: Callable[[int], Awaitable[bytes | None]]) -> None:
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
    new = None
    try:
        new = decode(reply, Head, "its checkpoint")
        _check(new, old, await node.view(terms_of, eic))
    except (Unproven, Damage) as fault:
        # Only the operator clears this alarm. When it is new, journal both signed checkpoints,
        # which together prove the fault.
        is_new = await set_alarm(
            node, f"witness/{eic}", f"The log of {eic} is not to be trusted: {fault}."
        )
        if is_new:
            await node.note(node.itself, "witness-conflict", {"party": eic, "old": old, "new": new})
        return
    if old is None or old.checkpoint != new.checkpoint:
        await node.note(node.itself, "witness", {"party": eic, "checkpoint": new.checkpoint})
    await node.write(WITNESSED.put, eic, Witnessed(new, now))


async def witnessed(node: Node, who: Principal, eic: str) -> Head:
    """Return the neighbour's last head that continued all those before it."""
    who.require(*OVERSEERS)
    if (last := await node.read(WITNESSED.get, eic)) is None:
        raise Unknown(f"No checkpoint of {eic} has been seen here.")
    return last.head


async def forget(node: Node, by: Principal, eic: str) -> Head:
    """Drop the neighbour's last head and return it, so that its next one is accepted afresh.

    The operator does this when the neighbour had to restore a backup. The journal keeps the old
    head.
    """
    by.require(Role.OPERATOR)
    head = await witnessed(node, by, eic)
    await node.note(by, "witness-reset", {"party": eic, "old": head})
    await node.write(WITNESSED.remove, eic)
    return head
