"""What an action would change in the results of auctions that are cleared and not yet published.

Their winners have no rights and no charges yet. To find those, the gate that gives the results is
run ahead of its time, once without the action and once with it.
"""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from adapter.core.decide import Moment, decide_gate
from adapter.core.engine.gates import Gate, GateKind
from adapter.core.engine.records import Records, new_records
from adapter.core.market.model.auctions import Auction, Phase
from adapter.core.market.model.curtailments import Curtailment
from adapter.core.market.model.rights import Right
from adapter.core.market.settlement.ledger import Posting
from adapter.core.values.bands import NOTHING, Bands
from adapter.core.values.series import euros
from adapter.service.views.effects.mw import MwChange, mw_change
from adapter.service.views.effects.rehearsal import UNREACHED_ENTRY, Rehearsal


class AwardChanges(NamedTuple):
    mw: list[MwChange]
    # A sentence for each party that would owe another amount once the results are out.
    money: list[str]


def award_changes(rehearsal: Rehearsal) -> AwardChanges:
    changes = AwardChanges([], [])
    for name, auction in sorted({a.id: a for a in _concerned(rehearsal)}.items()):
        old_mw, old_cents = _once_published(rehearsal.before, name)
        new_mw, new_cents = _once_published(rehearsal.after, name)
        for party in sorted(old_mw.keys() | new_mw.keys()):
            won = old_mw.get(party, NOTHING), new_mw.get(party, NOTHING)
            changes.mw.extend(mw_change(party, "award", name, auction.direction.name, *won))
        for party in sorted(old_cents.keys() | new_cents.keys()):
            if more := new_cents[party] - old_cents[party]:
                changes.money.append(
                    f"When the results of {name} are due, {party} would owe "
                    f"EUR {euros(abs(more)):,} {'more' if more > 0 else 'less'}."
                )
    return changes


def _concerned(rehearsal: Rehearsal) -> Iterator[Auction]:
    """Yield the cleared auctions that the action changes, or that its curtailments could."""
    auctions = [old for old, _ in rehearsal.changed(Auction) if old]
    for _, curtailment in rehearsal.changed(Curtailment):
        auctions += rehearsal.before.find(Auction, curtailment.border, curtailment.period)
    return (auction for auction in auctions if auction.office and auction.phase is Phase.CLEARED)


def _once_published(records: Records, auction: str) -> tuple[dict[str, Bands], Counter[str]]:
    """Return, by party, the MW that the auction's results would give, and the cents then posted."""
    if (gate := records.get(Gate, f"{GateKind.RESULTS}/{auction}")) is None:
        return {}, Counter()
    changes = decide_gate(Moment(records, gate.due, UNREACHED_ENTRY - 1), gate).changes
    rights = new_records(changes, Right)
    cents: Counter[str] = Counter()
    for posting in new_records(changes, Posting):
        cents[posting.party] += posting.line.cents
    return {right.holder: right.mw for right in rights if right.auction == auction}, cents
