"""Updates this node's copies of rights from the documents of an office that is not a Tieline.

Such an office uses its own ids, need not announce its auctions, and may revise a document at any
time. It may state a right in a rights document, in auction results, or in both. So the node
remembers what was last stated, works out how each CAI changes, and applies only that change.

For bands, `a.where(b)` is `a` in the hours in which `b` is not 0, and 0 elsewhere. Each change to a
right's MW is stored as a `Movement`.
"""

from collections.abc import Sequence
from typing import ClassVar, NamedTuple

from msgspec.structs import replace

from adapter.core.engine.amendments import EVERY_OFFICE_CUT
from adapter.core.engine.records import Record
from adapter.core.engine.revisions import accept_revision, slot_of
from adapter.core.engine.senders import Sender
from adapter.core.engine.setup import Direction
from adapter.core.engine.turn import Turn
from adapter.core.engine.versions import changed_by
from adapter.core.market.auctions.neighbour import has_another_office
from adapter.core.market.curtailment.effects import publish
from adapter.core.market.model.auctions import Auction, Phase
from adapter.core.market.model.curtailments import Curtailment, curtailments_along
from adapter.core.market.model.rights import Cause, Movement, Right, record_movement, right_of
from adapter.core.market.model.sessions import intraday_rules
from adapter.core.market.rights.mirror import copy_of_right, stated_hours
from adapter.core.market.rights.notices import send_rights
from adapter.core.market.rights.prices import DailyPrice, learn_daily_price
from adapter.core.values.bands import NOTHING, Bands
from adapter.core.values.calendar import DAY, MINUTE, Interval, at, day_of
from adapter.core.values.codes import Contract, ReasonCode, Status
from adapter.core.values.faults import Faults, Refusal
from adapter.core.values.messages import Document, Reason, TimeSeries
from adapter.core.values.series import extent, mw_bands, price_bands
from adapter.core.values.timeframes import Timeframe

MAX_DAYS = 800
_CURTAILMENT_CODES = ReasonCode.CURTAILMENT, ReasonCode.FORCE_MAJEURE, ReasonCode.NETWORK_SECURITY
_WITHDRAWN = Status.CANCELLED, Status.WITHDRAWN


class Statement(Record, frozen=True, kw_only=True):
    """What an office last stated, to compare with its next revision.

    A statement is about one of three things: a rights document, a document of results, or a single
    auction, whose awards may come from several such documents. Each uses different fields.
    """

    kind: ClassVar[str] = "statement"
    # For a document, the key that all its revisions share. For an auction, the office's EIC,
    # "/results/" and the auction's id; and for one request in it, also the id of its result.
    slot: str
    # For a rights document, 1 in the hours that it covered. For an auction, the MW awarded.
    by_cai: dict[str, Bands]
    # For a document of results, the auctions in it.
    auctions: tuple[str, ...] = ()
    # For an auction, the id of the document that last stated each CAI's award.
    sources: dict[str, str] = {}

    @property
    def key(self) -> str:
        return self.slot


class _Cut(NamedTuple):
    """A right, and the MW that the office's curtailment has taken from it."""

    right: Right
    lost: Bands


def receive_rights(turn: Turn, sender: Sender, document: Document) -> None:
    """Set each right to the MW that the document states for it.

    Hours that the previous revision covered, and this one leaves out, become 0 MW. But during the
    day an office may state only the hours to come, so closed intraday windows keep their MW.
    """
    accept_revision(turn, document)
    last = turn.get(Statement, slot_of(document))
    # By CAI: 1 in the hours that the document covers, and the MW that it states.
    hours: dict[str, Bands] = {}
    held: dict[str, Bands] = {}
    faults = Faults()
    for series in _series_on_our_borders(turn, document):
        with faults.collecting():
            right, stated = turn.put(_stated_right(turn, sender, series)), stated_hours(series)
            if stated.where(hours.get(right.cai, NOTHING)):
                raise Refusal(
                    ReasonCode.SERIES_CONFLICT,
                    f"Series {series.id} states CAI {right.cai} a second time.",
                )
            hours[right.cai] = hours.get(right.cai, NOTHING) + stated
            mw = NOTHING if document.status in _WITHDRAWN else mw_bands(series)
            held[right.cai] = held.get(right.cai, NOTHING) + mw
    faults.refuse_if_any()
    turn.put(Statement(slot=slot_of(document), by_cai=hours))
    before = last.by_cai if last else {}
    changes = {}
    for cai in before | hours:
        right = right_of(turn, cai)
        lapsing = before.get(cai, NOTHING).outside(_closed_windows(turn, right))
        affected = Bands.combine(max, lapsing, hours.get(cai, NOTHING))
        changes[cai] = held.get(cai, NOTHING) - right.mw.where(affected)
    _apply_changes(turn, sender, document, changes)


def _closed_windows(turn: Turn, right: Right) -> Bands:
    """Return 1 in the windows of an intraday right for which allocation has closed."""
    if right.timeframe is not Timeframe.INTRADAY:
        return NOTHING
    rules = intraday_rules(turn, right.edition)
    today = day_of(turn.now + MINUTE * rules.closes_minutes)
    return Bands.flat(Interval(right.period.start, rules.open_from(today, turn.now)), 1)


def receive_results(turn: Turn, sender: Sender, document: Document) -> None:
    """Apply an office's auction results. A revision changes only the rights whose award differs."""
    accept_revision(turn, document)
    last = turn.get(Statement, slot_of(document))
    no_bids = document.extra.get("no_bids", ())  # A dict for each auction in which nobody bid.
    assert isinstance(no_bids, tuple)
    # An auction that this revision drops, or lists as without bids, gets no series. Its earlier
    # awards then lapse.
    names = [*(last.auctions if last else ()), *(line["auction"] for line in no_bids)]
    by_auction: dict[str, list[TimeSeries]] = {name: [] for name in names}
    for series in _series_on_our_borders(turn, document):
        by_auction.setdefault(series.auction, []).append(series)
    with_bids = tuple(name for name, bids in by_auction.items() if bids)
    turn.put(Statement(slot=slot_of(document), by_cai={}, auctions=with_bids))
    changes: dict[str, Bands] = {}
    for name, bids in by_auction.items():
        for cai, change in _update_awards(turn, sender, document.id, name, bids).items():
            changes[cai] = changes.get(cai, NOTHING) + change
    _apply_changes(turn, sender, document, changes)


def _update_awards(
    turn: Turn, sender: Sender, document_id: str, auction: str, bids: list[TimeSeries]
) -> dict[str, Bands]:
    """Store one auction's awards, and return the MW by which each CAI's right must change.

    `document_id` is the document that states them, and `bids` are its series for this auction.
    """
    won: dict[str, Bands] = {}
    faults = Faults()
    for series in bids:
        with faults.collecting():
            mw = mw_bands(series)
            # Results name the bidder, who becomes the right's holder.
            with_holder = replace(series, holder=series.source_party)
            # A bid that won nothing may carry any CAI as a placeholder, so its CAI is ignored.
            right = _stated_right(turn, sender, with_holder if mw else replace(with_holder, cai=""))
            if mw:
                turn.put(right)
                won[right.cai] = won.get(right.cai, NOTHING) + mw
            _learn_price(turn, right, series)
    faults.refuse_if_any()
    slot = f"{sender.eic}/results/{auction}"
    if _is_continuous(turn, slot, document_id, bids):
        return _update_grants(turn, slot, document_id, won)
    last = turn.get(Statement, slot) or Statement(slot=slot, by_cai={})
    before = last.by_cai
    # The results of a long auction may come in parts, one period after another. So earlier awards
    # are replaced only in the hours that this document covers, or wholly if it has no bids.
    covered = Bands.highest(map(stated_hours, bids)) if bids else None
    replaced = {cai: mw.where(covered) if covered else mw for cai, mw in before.items()}
    # `others` are the CAIs to which a different document awarded MW in the replaced hours. If this
    # document awards none of them, it is unclear whether it replaces those awards or adds to them.
    # Both are then kept, and the operator is asked.
    others = [cai for cai, mw in replaced.items() if mw and last.sources[cai] != document_id]
    if others and won.keys().isdisjoint(others):
        replaced = {cai: mw for cai, mw in replaced.items() if cai not in others}
        turn.raise_alarm(
            f"office/{auction}",
            f"{document_id} has results of {auction} for other CAIs than "
            f"{last.sources[others[0]]}. Both stand. If it was to replace that one, have that one "
            "revised.",
        )
    changes = {cai: won.get(cai, NOTHING) - replaced.get(cai, NOTHING) for cai in before | won}
    awards = {cai: before.get(cai, NOTHING) + change for cai, change in changes.items()}
    sources = last.sources | dict.fromkeys(won, document_id)
    turn.put(Statement(slot=slot, by_cai=awards, sources=sources))
    # Update this node's copy of the auction, if it has one. The same id may instead belong to an
    # auction of this node (`office`) or of another office. The first check stands by itself because
    # it also holds for entries from before the amendment that brought the second.
    known = turn.get(Auction, auction)
    if known and not known.office and not has_another_office(turn, sender, known):
        turn.put(replace(known, phase=Phase.PUBLISHED, sold=Bands.total(awards.values())))
    changes_to_rights = {}
    for cai, change in changes.items():
        if cai in before:
            changes_to_rights[cai] = _change_for_revised_award(turn, cai, before[cai], awards[cai])
        else:
            # This is the CAI's first award, so any MW that its right has gained came from a rights
            # document. Such a document is more up to date than results, so those hours are kept.
            changes_to_rights[cai] = change - change.where(_mw_ever_gained(turn, cai))
    return changes_to_rights


def _is_continuous(turn: Turn, slot: str, document_id: str, bids: list[TimeSeries]) -> bool:
    """Whether these results are of continuous allocation, or withdraw such results."""
    if not bids:
        return turn.get(Statement, f"{slot}/{document_id}") is not None
    border, _ = turn.setup.direction_between(bids[0].id, bids[0].out_area, bids[0].in_area)
    regime = border.intraday if bids[0].contract == Contract.INTRADAY else None
    return regime is not None and not intraday_rules(turn, regime.edition).rounds


def _update_grants(
    turn: Turn, slot: str, document_id: str, granted: dict[str, Bands]
) -> dict[str, Bands]:
    """Store the result of one request, and return the MW by which each CAI's right must change.

    In continuous allocation each document adds to the earlier ones, and a revision replaces only
    its own grants. A rights document may have brought the same MW already, and they count once.
    """
    own = turn.get(Statement, f"{slot}/{document_id}")
    all_grants = turn.get(Statement, slot) or Statement(slot=slot, by_cai={})
    before, totals, changes = own.by_cai if own else {}, dict(all_grants.by_cai), {}
    for cai in before | granted:
        change = granted.get(cai, NOTHING) - before.get(cai, NOTHING)
        totals[cai] = totals.get(cai, NOTHING) + change
        # What the right has been given so far: its MW, and those that it has lost to curtailments.
        movements = turn.find(Movement, cai, having=lambda m: m.cause is not Cause.CURTAILED)
        missing = totals[cai] - Bands.total(movement.mw for movement in movements)
        gained = missing.positive().at_most(change.positive())
        changes[cai] = gained - (-missing).positive().at_most((-change).positive())
    turn.put(Statement(slot=f"{slot}/{document_id}", by_cai=granted))
    turn.put(replace(all_grants, by_cai=totals))
    return changes


def _change_for_revised_award(turn: Turn, cai: str, old: Bands, new: Bands) -> Bands:
    """Return the MW by which a right must change when its award is revised from `old` to `new`.

    The right gets the new value in the revised hours. But in some of them it may no longer equal
    the old award: a rights document may have brought this same revision, or MW may have been
    transferred. Since the cause is unknown, the right is not raised in those hours, only lowered.
    Unless the right already has the new value there, an alarm asks the operator to look.
    """
    held, changed = right_of(turn, cai).mw, new - old
    moved_since = (held - old).where(changed)
    if unclear := (held - new).where(moved_since):
        turn.raise_alarm(
            f"office/{cai}",
            f"The award of CAI {cai} is revised for {unclear.span.local()}, and the right has "
            "changed since the first results. The lower value stands; ask for a rights document.",
        )
    to_new_value = (new - held).where(changed)
    doubtful_rise = (new - held).positive().where(moved_since)
    return to_new_value - doubtful_rise


def _mw_ever_gained(turn: Turn, cai: str) -> Bands:
    """Return the sum of all MW that the right has gained, ignoring its losses."""
    right = right_of(turn, cai)
    movements = turn.find(Movement, cai) if right.movements else []
    return Bands.total(movement.mw.positive() for movement in movements)


def _series_on_our_borders(turn: Turn, document: Document) -> list[TimeSeries]:
    """Return the series that cross one of this node's borders, and warn if others are left out.

    An office serves many borders, and may put them all into one document.
    """
    ours = [
        series for series in document.series if turn.setup.crosses(series.out_area, series.in_area)
    ]
    if document.series and not ours:
        # No series is for this node, so this look-up refuses the document.
        first = document.series[0]
        turn.setup.direction_between(first.id, first.out_area, first.in_area)
    if others := len(document.series) - len(ours):
        turn.warn(
            ReasonCode.INFORMATION,
            f"{others} series cross no border of this node, and are left out.",
        )
    return ours


def _stated_right(turn: Turn, sender: Sender, series: TimeSeries) -> Right:
    """Return this node's copy of the series' right, or a new one, with the prices stated there.

    The right's MW are not changed, and it is not stored.
    """
    right = copy_of_right(turn, sender, series)
    if (right.period.last_day - right.period.first_day).days >= MAX_DAYS:
        raise Refusal(
            ReasonCode.INTERVAL, f"Series {series.id}: a right lasts at most {MAX_DAYS} days."
        )
    turn.tag(right.border, extent(series), series.auction, right.cai)
    if not any(period.price for period in series.periods):
        return right
    other_prices = right.price_cents - right.price_cents.where(stated_hours(series))
    return replace(right, price_cents=other_prices + price_bands(series))


def _learn_price(turn: Turn, right: Right, series: TimeSeries) -> None:
    """Record the daily auction's price from a series of its results, if the series has one."""
    if series.contract == Contract.DAILY and any(period.price for period in series.periods):
        for day in extent(series).days():
            # A losing bid may state 0 instead of the auction's price, so the highest price in this
            # document counts. `turn.changes` has what the document's earlier series have recorded,
            # and unlike `turn.get` leaves out the prices of earlier documents.
            known = turn.changes.get(DailyPrice, {}).get(f"{right.direction.name}/{day}")
            cents = known.cents if isinstance(known, DailyPrice) else NOTHING
            price = Bands.combine(max, cents, price_bands(series))
            learn_daily_price(turn, right.border, right.direction, day, price)


def _apply_changes(
    turn: Turn, sender: Sender, document: Document, changes: dict[str, Bands]
) -> None:
    """Change each CAI's right by the given MW, and send the changed rights to their holders."""
    reasons = [
        *document.reasons,
        *(reason for series in document.series for reason in series.reasons),
    ]
    curtails = any(reason.code == ReasonCode.CURTAILMENT for reason in reasons)
    # By border: each changed right, with bands that are non-zero where it has changed.
    changed: dict[str, list[tuple[Right, Bands]]] = {}
    cuts: list[_Cut] = []
    for cai, change in changes.items():
        right = right_of(turn, cai)
        # A former office may still send a revision that leaves out the rights it once stated.
        if has_another_office(turn, sender, right):
            turn.warn(ReasonCode.SENDER, f"CAI {cai} has another office now, and is left as it is.")
            continue
        curtailments = curtailments_along(turn, right.border, right.direction, right.period)
        # When this node curtails a right, it notes the lost MW in `right.withheld`. The office may
        # not raise the right in those hours while a curtailment is in force. The office's own cuts,
        # made below, are not noted there, so it may give those back.
        curtailed_hours = Bands.total(curtailment.hours for curtailment in curtailments)
        if barred := change.positive().where(right.withheld).where(curtailed_hours):
            turn.warn(
                ReasonCode.CURTAILMENT, f"CAI {cai} stays curtailed for {barred.span.local()}."
            )
            turn.raise_alarm(
                f"office/{cai}",
                f"{document.sender} states more MW for CAI {cai} than the curtailment has left "
                f"for {barred.span.local()}. The curtailed values stand; have it follow them.",
            )
        gained, lost = change.positive() - barred, (-change).positive().at_most(right.mw)
        if not curtails and (late := lost.where(_closed_windows(turn, right))):
            turn.raise_alarm(
                f"office/{cai}",
                f"{document.sender} has lowered CAI {cai} for {late.span.local()}, which had "
                "closed. Any confirmed schedules follow it; ask whether that is meant.",
            )
        # A right's very first MW count as won. `right.movements` is the number of its movements.
        cause_of_gain = Cause.WON if right.movements == 0 else Cause.ADJUSTED
        right = record_movement(turn, right, cause_of_gain, gained)
        right = record_movement(turn, right, Cause.CURTAILED if curtails else Cause.ADJUSTED, -lost)
        if gained or lost:
            changed.setdefault(right.border, []).append((right, gained + lost))
        if curtails and lost:
            cuts += _cuts_to_publish(turn, _Cut(right, lost), reasons)
    _publish_curtailments(turn, cuts, reasons)
    for moved in changed.values():
        during = Bands.total(mw for _, mw in moved).span
        days = Interval(at(during.first_day), at(during.last_day + DAY))
        rights = [right for right, _ in moved]
        # The holders get the office's reasons for a curtailment, or else a standard sentence.
        causes = [r for r in document.reasons if curtails and r.code in _CURTAILMENT_CODES]
        send_rights(turn, rights, days, causes or "Stated by the auction office.")


@changed_by(EVERY_OFFICE_CUT)
def _cuts_to_publish(turn: Turn, cut: _Cut, reasons: Sequence[Reason]) -> list[_Cut]:
    """Return the cut, so that it is published together with the document's other cuts."""
    return [cut]


def _publish_curtailments(turn: Turn, cuts: Sequence[_Cut], reasons: Sequence[Reason]) -> None:
    """Publish a curtailment for each direction, from the first hour to the last that is cut."""
    by_direction: dict[Direction, list[_Cut]] = {}
    for cut in cuts:
        by_direction.setdefault(cut.right.direction, []).append(cut)
    # The curtailments all come from one entry, so `part` numbers them to keep their keys apart.
    for part, its_cuts in enumerate(by_direction.values()):
        during = Bands.total(cut.lost for cut in its_cuts).span
        publish(turn, replace(_curtailment(turn, its_cuts[0].right, during, reasons), part=part))


def _curtailment(
    turn: Turn, right: Right, during: Interval, reasons: Sequence[Reason]
) -> Curtailment:
    """Return the record of the office's curtailment in the right's direction."""
    causes = {reason.code: reason.text for reason in reasons if reason.code in _CURTAILMENT_CODES}
    return Curtailment(
        entry=turn.entry,
        at=turn.now,
        border=right.border,
        direction=right.direction,
        period=during,
        force_majeure=ReasonCode.FORCE_MAJEURE in causes,
        reason=" ".join(filter(None, causes.values())) or "By the auction office.",
    )


@_cuts_to_publish.superseded
def _publish_only_the_first(turn: Turn, cut: _Cut, reasons: Sequence[Reason]) -> list[_Cut]:
    """Publish the document's first cut at once, before its next right is changed, and no other."""
    curtailment = _curtailment(turn, cut.right, cut.lost.span, reasons)
    if not turn.get(Curtailment, curtailment.key):
        publish(turn, curtailment)
    return []
