"""Sends the day's schedule to the neighbour, and the intermediate reports to the parties.

Both go out as soon as a nomination changes, long before its gate, so that a trader hears of a
mismatch early. `budget` says how often the schedule can go out.
"""

from collections.abc import Collection

from msgspec.structs import replace

from adapter.core.engine.events import RightsChanged, WindowAdvanced
from adapter.core.engine.setup import Matching
from adapter.core.engine.turn import Turn
from adapter.core.market.matching.as_matching_tso import tell_neighbour
from adapter.core.market.matching.as_participant import pass_on
from adapter.core.market.matching.batching import collect, collect_if_large, stop_collecting
from adapter.core.market.matching.cycle import send_corrections
from adapter.core.market.matching.intraday.budget import Occasion, revisions_left
from adapter.core.market.matching.intraday.day import DayView, current_day
from adapter.core.market.matching.match_view import ReportedMatchView, load_match_view
from adapter.core.market.matching.reports import forget_reports, report_changes
from adapter.core.market.matching.schedules import send_schedule
from adapter.core.market.matching.series_limit import series_in
from adapter.core.market.model.sessions import IntradayDay, Session
from adapter.core.values.timeframes import Timeframe


def after_nomination(turn: Turn, day: IntradayDay) -> None:
    """Exchange a changed nomination: at once, or on a large border with those that follow."""
    day = turn.put(replace(current_day(turn, day), unsent=True))
    if not collect_if_large(turn, day):
        exchange(turn, day)


def after_rights_change(turn: Turn, event: RightsChanged) -> None:
    """Have the day compared again soon, since a nomination may now fit its right, or exceed it."""
    if event.timeframe is Timeframe.INTRADAY:
        for day in turn.find(IntradayDay, event.border, event.during):
            if series_in(turn, day) and turn.now < day.cut_off:
                collect(turn, day)


def exchange_collected(turn: Turn, subject: str) -> None:
    """Exchange the changes that were collected for an intraday day, or for any other session."""
    if day := turn.get(IntradayDay, subject):
        exchange(turn, day)
    else:
        send_corrections(turn, subject)


def exchange(turn: Turn, day: IntradayDay) -> None:
    """Send the schedule if it has changed and its ration allows, and report to the parties."""
    turn.tag(day.border, day.span)
    occasion = Occasion.CORRECTION if day.corrected else Occasion.EARLY_CHANGE
    if day.unsent and revisions_left(turn, day, occasion) > 0:
        day = _send(turn, day)
    report(turn, DayView(turn, day))


def after_advance(turn: Turn, event: WindowAdvanced) -> None:
    """Send the schedule that a window's gate or cut-off calls for, and remind of mismatches."""
    window = turn.get(Session, event.session)
    assert window is not None
    day, view = current_day(turn, window), load_match_view(turn, window)
    # Without a correction cycle, the cut-off is the gate too.
    is_gate = not event.closed or window.gate == window.cut_off
    # Default nominations have just been entered at the gate.
    by_default = is_gate and any(own.by_default and own.lines for own in view.nominations)
    is_due = {
        # Each TSO confirms a window only on a schedule that is dated at its cut-off or later.
        Matching.BOTH: event.closed,
        # Other software may wait for a schedule at each gate, however early it had the values.
        Matching.NEIGHBOUR: is_gate and bool(view.ours),
    }.get(day.matching, False)
    # Without a first schedule, the neighbour could not tell its traders of a missing counterpart.
    is_due = is_due or not day.revision
    occasion = Occasion.CUT_OFF if event.closed else Occasion.GATE
    if (is_due or by_default or day.unsent) and revisions_left(turn, day, occasion) > 0:
        day = _send(turn, day)
    if event.closed and not by_default:
        return
    mismatched = {
        trade.party_in(turn.setup.area)
        for trade, comparison in (view.compared.items() if view.neighbour else ())
        if comparison.mismatches
    }
    if stop_collecting(turn, day) or mismatched or by_default:
        report(turn, DayView(turn, day), remind=mismatched)


def send_day_again(turn: Turn, day: IntradayDay, skipping: int = 0) -> None:
    """Send the schedule again, leaving out up to `skipping` revision numbers."""
    if (spare := revisions_left(turn, day, Occasion.REPEAT)) > 0:
        _send(turn, replace(day, revision=day.revision + min(skipping, spare // 2)))


def report(turn: Turn, day: DayView, remind: Collection[str] = ()) -> None:
    """Send the state of the open windows to each party for which it has changed.

    The parties in `remind` get it in any case. Where this node matches, so does the neighbour.
    """
    view = day.match_view
    if day.is_over or view.neighbour is None:
        return
    if remind:
        forget_reports(turn, day.day, remind)
    if isinstance(view, ReportedMatchView):
        pass_on(turn, view)
    else:
        report_changes(turn, view)
    if day.day.matching is Matching.HERE:
        tell_neighbour(turn, day.day, restate=day.as_confirmed)


def _send(turn: Turn, day: IntradayDay) -> IntradayDay:
    """Send the next revision of the schedule if this side sends any, and store the day."""
    sent = day if day.matching is Matching.HERE else send_schedule(turn, day)
    return turn.put(replace(day, revision=sent.revision, unsent=False, corrected=False))
