"""Witnessing a neighbour's log: each checkpoint must continue the last one that was seen."""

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

# Refusing to answer must not be a way around the check.
LONGEST_SILENCE = timedelta(hours=24)


class Witnessed(Struct, frozen=True):
    head: Head
    seen: datetime


WITNESSED = Notes("witnessed", Witnessed)


def _check(new: Head, old: Head | None, terms: SigningTerms) -> None:
    """Without a registered certificate, the key that was seen first is the one that counts."""
    keys = new.keys_by_entry()
    if new.checkpoint.origin != terms.party:
        raise Unproven(f"its checkpoint is that of {new.checkpoint.origin}")
    if terms.certificates:
        new.trusted_through(*map(certificate_of, terms.certificates))
    if old is None:
        return
    was, now = old.checkpoint, new.checkpoint
    if now.size < was.size:
        raise Unproven(f"it was truncated, and has fewer than the {was.size} entries seen here")
    if not is_consistent(was.size, was.root, now.size, now.root, new.consistency):
        raise Unproven(f"it has forked, and no longer begins with the {was.size} entries seen here")
    known = old.keys_by_entry()
    pinned = known[max(known)].statement.checkpoint_key
    if not (terms.certificates or keys[max(keys)].statement.descends_from(pinned)):
        raise Unproven("its checkpoint key has changed without a handover")


async def witness(node: Node, eic: str, ask: Callable[[int], Awaitable[bytes | None]]) -> None:
    """`ask` fetches the neighbour's head with a proof since a size; None if there is no answer."""
    held, now = await node.read(WITNESSED.get, eic), node.clock.now()
    old = held.head if held else None
    reply = await ask(old.checkpoint.size if old else 0)
    silent = reply is None and held is not None and now - held.seen > LONGEST_SILENCE
    text = f"{eic} has shown no checkpoint for more than a day." if silent else ""
    await set_alarm(node, f"witness-silent/{eic}", text)
    if reply is None:
        return
    new = None
    try:
        new = decode(reply, Head, "its checkpoint")
        _check(new, old, await node.view(terms_of, eic))
    except (Unproven, Damage) as fault:
        # Only the operator clears this one. The two signed checkpoints are the proof.
        if await set_alarm(
            node, f"witness/{eic}", f"The log of {eic} is not to be trusted: {fault}."
        ):
            await node.note(node.itself, "witness-conflict", {"party": eic, "old": old, "new": new})
        return
    if old is None or old.checkpoint != new.checkpoint:
        await node.note(node.itself, "witness", {"party": eic, "checkpoint": new.checkpoint})
    await node.write(WITNESSED.put, eic, Witnessed(new, now))


async def witnessed(node: Node, who: Principal, eic: str) -> Head:
    """The last checkpoint of a neighbour that continued all those before it."""
    who.require(*OVERSEERS)
    if (held := await node.read(WITNESSED.get, eic)) is None:
        raise Unknown(f"No checkpoint of {eic} has been seen here.")
    return held.head


async def forget(node: Node, by: Principal, eic: str) -> Head:
    """Begin afresh, as when the neighbour had to restore a backup. The journal keeps the old."""
    by.require(Role.OPERATOR)
    head = await witnessed(node, by, eic)
    await node.note(by, "witness-reset", {"party": eic, "old": head})
    await node.write(WITNESSED.remove, eic)
    return head
