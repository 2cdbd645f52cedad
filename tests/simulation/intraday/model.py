"""The promises of an intraday run, checked from the documents. It uses none of the market core."""

from collections import Counter, defaultdict
from itertools import pairwise
from typing import NamedTuple

from tests.simulation.intraday.allocation_model import OPPOSITE, AllocationModel
from tests.simulation.intraday.history import (
    INTRADAY,
    History,
    by_quarter,
    direction_of,
    ordered_quarters,
    total,
)
from tests.simulation.intraday.nomination_model import NominationModel
from tests.simulation.intraday.scenario import MINUTE, quarters_of
from tests.simulation.model import require

LAST_REVISION = 999
# The alarms by which a node says that a day's values may differ from the neighbour's.
_OF_DISAGREEMENT = "confirmation", "differs", "disputed"
# This says so too. But it follows most outages, so it excuses a difference only after a restore.
_OF_RESTORES = ("register",)
# The alarms that no run without faults may raise.
_OF_FAULTS = (
    *_OF_DISAGREEMENT,
    *_OF_RESTORES,
    *("closed-steps", "curtailed", "held", "neighbour", "revised", "rejected", "failure"),
)


class Outcome(NamedTuple):
    """What one node has at the end of a run."""

    zone: str
    history: History
    # The journal as it was just before a restore, or None.
    lost: History | None
    # From its records: the confirmed MW by trade, and the starts of the confirmed windows.
    recorded: dict
    confirmed_windows: set
    # The ids of the alarms that stand, and of all that were seen during the run.
    alarms: set
    ever_raised: set
    # The quarter-hours that the alarm about a silent neighbour is about.
    confirmed_alone: set


class IntradayModel:
    """The checks of both nodes' outcomes. `checked` counts what was checked."""

    def __init__(self, scenario, outcomes, checked):
        self.scenario, self.outcomes, self.checked = scenario, outcomes, checked
        self.window_at = {q: w for w in scenario.all_windows() for q in w.quarters}
        self._histories = [h for node in outcomes for h in (node.history, node.lost) if h]
        self.touched = {
            q
            for history in self._histories
            for entry in history.accepted("curtail")
            for q in ordered_quarters(history.action(entry))
        }
        # The quarter-hours of the windows whose gates an operator has moved.
        self.moved = {
            q
            for history in self._histories
            for entry in history.accepted("move-gate")
            for q, window in self.window_at.items()
            if history.action(entry)["window"] == f"{window.start:%Y-%m-%dT%H:%M:%SZ}"
        }

    def check(self):
        for history in self._histories:
            failed = [e for e in history.entries if e.kind == "gate" and e.outcome != "accepted"]
            require(not failed, "no gate crashes", [(e.number, e.subject) for e in failed])
        office = next(node for node in self.outcomes if node.zone == self.scenario.office)
        allocations = [self._allocation(office, h) for h in (office.history, office.lost) if h]
        nominations = []
        for node in self.outcomes:
            self.revisions_rise_and_stay_in_range(node)
            self.the_documents_agree_with_the_records(node)
            self.nothing_is_confirmed_beyond_the_capacity(node, allocations)
            self.nothing_is_confirmed_beyond_a_curtailment(node)
            if not node.lost:
                nominations.append(self._nominations(node, allocations[0]))
            self.each_window_is_confirmed_in_time(node, None if node.lost else nominations[-1])
        if self.scenario.is_calm:
            self.no_alarm_rises_without_a_fault()
            self.the_lower_value_holds_within_the_right(nominations, allocations[0])
            self.only_mismatched_steps_are_corrected(nominations, allocations[0])
        self.same_values_or_an_alarm()
        if self.scenario.restore and not self.scenario.bad_link:
            self.the_runbook_brings_back_what_was_confirmed()

    def _other(self, node):
        return self.outcomes[node is self.outcomes[0]]

    def _curtailments(self, node, history):
        """Return the curtailments that were never lifted, by the entry that brought each here."""
        lifted = [
            other.action(entry)
            for other in self._histories
            for lift in other.accepted("lift-curtailment")
            for entry in other.accepted("curtail")
            if entry.number == other.action(lift)["curtailment"]
        ]
        heard = history.heard("curtail", self._other(node).history)
        return {number: order for number, order in heard.items() if order not in lifted}

    def _allocation(self, office, history):
        curtailments = self._curtailments(office, history)
        return AllocationModel(
            self.scenario, history, curtailments, self.touched, self.checked
        ).check()

    def _nominations(self, node, allocation):
        other = self._other(node)
        moves = node.history.heard("move-gate", other.history)
        moves |= node.history.heard("move-gate", other.lost) if other.lost else {}
        return NominationModel(
            self.scenario, node.history, moves, allocation, self.touched, self.checked
        ).check()

    def _intraday_steps(self, *sides):
        """Return each trade and quarter-hour of the played days that has MW on any of the sides."""
        return sorted(
            {
                (trade, q)
                for values in sides
                for trade, mw in values.items()
                for q in mw
                if trade[3] == INTRADAY and mw[q] and q in self.window_at
            }
        )

    def revisions_rise_and_stay_in_range(self, node):
        """This holds across a restore too, since the receivers keep what they got."""
        lost = node.lost.sent("schedule") if node.lost else []
        revisions = defaultdict(list)
        for entry in dict.fromkeys([*lost, *node.history.sent("schedule")]):
            revisions[entry.document_id].append(entry.revision)
        for name, numbers in revisions.items():
            require(max(numbers) <= LAST_REVISION, "revisions end at 999", name)
            falls = [pair for pair in pairwise(numbers) if pair[0] >= pair[1]]
            require(not falls, "revisions rise", name, falls)
        self.checked["revisions"] += sum(map(len, revisions.values()))

    def the_documents_agree_with_the_records(self, node):
        history, told = node.history, node.history.confirmed
        for trade, q in self._intraday_steps(told, node.recorded):
            values = [side.get(trade, {}).get(q, 0) for side in (told, node.recorded)]
            promise = "the last final confirmation agrees with the records"
            require(values[0] == values[1], promise, node.zone, trade, q, values)
        totals = {direction: total(node.recorded, direction) for direction in OPPOSITE}
        export = next(direction for direction in OPPOSITE if direction.startswith(node.zone))
        for day in self.scenario.played_days:
            due = {
                way: +Counter({q: mw[q] for q in quarters_of(day)}) for way, mw in totals.items()
            }
            finalised, net = (_last_schedule(history, prefix, day) for prefix in ("FIN-", "NET-"))
            stated = {direction_of(s): +Counter(by_quarter(s)) for s in finalised}
            require(stated == due, "the finalised schedule agrees with the records", node.zone)
            out, in_ = due[export], due[OPPOSITE[export]]
            stated = {bool(s.out_area): +Counter(by_quarter(s)) for s in net}
            promise = "the net position agrees with the records"
            require(stated == {True: out - in_, False: in_ - out}, promise, node.zone)

    def nothing_is_confirmed_beyond_the_capacity(self, node, allocations):
        """Capacity that falls later cuts no right, so the limit is that at the time of a grant."""
        by_cai = defaultdict(Counter)
        for trade, q in self._intraday_steps(node.recorded):
            by_cai[trade[-1]][q] += node.recorded[trade][q]
        for cai, mw in by_cai.items():
            excess = mw - _highest(allocation.granted[cai] for allocation in allocations)
            require(not excess, "no right is overspent", node.zone, cai, excess)
        for direction in OPPOSITE:
            flow = total(node.recorded, direction, intraday=[True])
            excess = flow - _highest(model.sold_under[direction] for model in allocations)
            excess = {q: mw for q, mw in excess.items() if q in self.window_at}
            require(not excess, "nothing is confirmed beyond the capacity", node.zone, excess)

    def nothing_is_confirmed_beyond_a_curtailment(self, node):
        for order in self._curtailments(node, node.history).values():
            flow = total(node.recorded, order["direction"])
            above = {q: flow[q] for q in ordered_quarters(order) if flow[q] > order["to_mw"]}
            # Only an operator cuts what was confirmed before the order came through a bad link.
            warned = not self.scenario.is_calm and any(
                alarm.startswith(f"limit/{order['direction']}/")
                for outcome in self.outcomes
                for alarm in outcome.ever_raised
            )
            promise = "nothing is confirmed beyond a curtailment"
            require(not above or warned, promise, node.zone, order, above)
            self.checked["limits under an alarm" if above else "curtailments"] += 1

    def each_window_is_confirmed_in_time(self, node, nominations):
        """Without `nominations`, as at a restored node, only the end state is checked."""
        held = [alarm for alarm in node.alarms if alarm.startswith("held/")]
        require(not held, "nothing is held after the runbook", held)
        for window in self.scenario.all_windows():
            require(window.start in node.confirmed_windows, "every window is confirmed", window)
        if nominations is None:
            return
        first_told = {}
        for entry in filter(node.history.is_final, node.history.entries):
            values = defaultdict(dict)
            node.history.note_final(entry, values)
            for trade, mw in values.items():
                for q in mw.keys() & self.window_at.keys() if trade[3] == INTRADAY else ():
                    first_told.setdefault((trade, q), node.history.document(entry).created)
        for (_, q), told in first_told.items():
            # The matching TSO's clock may be some seconds ahead.
            is_closed = told > nominations.window_at(q).cut_off - MINUTE or q in self.moved
            require(is_closed, "a final confirmation says nothing of open steps", node.zone, q)
        for trade, q in set(self._intraday_steps(nominations.nominated)) - nominations.uncertain:
            window, told = self.window_at[q], first_told.get((trade, q))
            require(
                told and told <= window.last_moment,
                "every window is confirmed by its last moment",
                node.zone,
                trade,
                q,
                told,
            )
            mw = node.recorded.get(trade, {}).get(q, 0)
            require(mw <= nominations.nominated[trade][q], "no more than was nominated", trade, q)

    def no_alarm_rises_without_a_fault(self):
        for node in self.outcomes:
            # A curtailment from the participating TSO raises `curtailed` until the other has heard.
            passing = {alarm for alarm in node.ever_raised if alarm.startswith("curtailed/")}
            seen = node.alarms | (node.ever_raised - passing)
            raised = [alarm for alarm in seen if alarm.partition("/")[0] in _OF_FAULTS]
            require(not raised, "no alarm rises without a fault", node.zone, sorted(raised))

    def the_lower_value_holds_within_the_right(self, nominations, allocation):
        here, there = (side.nominated for side in nominations)
        steps = self._intraday_steps(here, there, *(node.recorded for node in self.outcomes))
        lower = {(trade, q): min(here[trade][q], there[trade][q]) for trade, q in steps}
        under_right = Counter()
        for (trade, q), mw in lower.items():
            under_right[trade[-1], q] += mw
        for (trade, q), mw in lower.items():
            right, used = allocation.granted[trade[-1]][q], under_right[trade[-1], q]
            due = mw if used <= right else mw * right // used
            for node in self.outcomes:
                got = node.recorded.get(trade, {}).get(q, 0)
                require(
                    got <= mw if q in self.touched else got == due,
                    "the lower value holds, within the right",
                    node.zone,
                    trade,
                    q,
                    f"{got} MW, not {due}",
                )
            self.checked["steps cut to the right"] += due < mw
            self.checked["mismatched steps"] += here[trade][q] != there[trade][q]

    def only_mismatched_steps_are_corrected(self, nominations, allocation):
        for side, other in nominations, nominations[::-1]:
            for stamp, trade, q in side.corrections:
                ours, theirs = (
                    side.before(stamp, q, trade[-1]),
                    other.values_around(stamp, trade, q),
                )
                is_above = ours.total() > allocation.granted[trade[-1]][q]
                may_change = theirs != {ours[trade]} or is_above or q in self.touched
                require(may_change, "a matched step is frozen", stamp, trade, q)
                self.checked["corrected steps"] += 1
            for entry, steps in side.refused_corrections:
                may_match = any(
                    side.before(entry.stamp, q, trade[-1])[trade]
                    in other.values_around(entry.stamp, trade, q)
                    for trade, q, _ in steps
                )
                require(may_match, "a mismatched step can be corrected", entry.number, steps[0])
                self.checked["corrections refused"] += 1

    def same_values_or_an_alarm(self):
        topics = _OF_DISAGREEMENT + _OF_RESTORES * self.scenario.restore
        here, there = (node.recorded for node in self.outcomes)
        for trade, q in self._intraday_steps(here, there):
            values = [side.get(trade, {}).get(q, 0) for side in (here, there)]
            if values[0] == values[1]:
                self.checked["confirmed steps"] += 1
                continue
            require(
                any(
                    q in node.confirmed_alone or _has_alarm(node, self.window_at[q], topics)
                    for node in self.outcomes
                ),
                "both TSOs confirm the same values, or an alarm stands",
                trade,
                q,
                values,
                [sorted(node.alarms) for node in self.outcomes],
            )
            self.checked["disagreements under an alarm"] += 1

    def the_runbook_brings_back_what_was_confirmed(self):
        for node in (node for node in self.outcomes if node.lost):
            for trade, q in self._intraday_steps(node.lost.confirmed):
                before, now = node.lost.confirmed[trade][q], node.recorded.get(trade, {}).get(q, 0)
                promise = "the runbook brings back what was confirmed"
                require(now == before or q in self.touched, promise, trade, q, before, now)


def _has_alarm(node, window, topics):
    """Whether the window is curtailed here alone, or its day has an alarm with one of these topics."""
    day = f"-{window.day:%Y%m%d}"
    return any(
        alarm.endswith(f"{day}-{window.number:03}")
        if alarm.startswith("curtailed/")
        else alarm.partition("/")[0] in topics and alarm.endswith(day)
        for alarm in node.alarms
    )


def _highest(quantities):
    found = Counter()
    for mw in quantities:
        found |= mw
    return found


def _last_schedule(history, prefix, day):
    """Return the series of the day's last schedule whose id has this prefix."""
    found = [
        entry
        for entry in history.sent("schedule")
        if entry.document_id.startswith(prefix) and f"{day:%Y%m%d}" in entry.document_id
    ]
    require(found, "the operator gets its schedules", prefix, day)
    return history.document(found[-1]).series
