"""The rules for a trader's intraday schedule, checked against one node's journal."""

from collections import Counter, defaultdict
from datetime import datetime

from tests.simulation.intraday.history import DECIDED, INTRADAY, by_quarter, trade_of
from tests.simulation.intraday.scenario import MINUTE
from tests.simulation.model import require


class NominationModel:
    """What is nominated at one node, as it follows from the schedules that the node accepted.

    `moves` are the moved gates, by the entry that brought each. `allocation` knows the rights.
    """

    def __init__(self, scenario, history, moves, allocation, touched, checked):
        self.scenario, self.history, self.checked = scenario, history, checked
        self._moves, self._allocation, self._touched = moves, allocation, touched
        # Each window with the deadlines that it has at this node, by its start.
        self.windows = {window.start: window for window in scenario.all_windows()}
        self._start_of = {q: w.start for w in self.windows.values() for q in w.quarters}
        self.nominated = defaultdict(Counter)
        # The trades and quarter-hours in which `nominated` is only an upper limit.
        self.uncertain = set()
        # The stamp, trade and quarter-hour of each accepted correction.
        self.corrections = []
        # Each schedule that was refused as late with nothing but corrections, and those.
        self.refused_corrections = []
        # The stamp, trade, quarter-hour and MW of each change of `nominated`.
        self.changes = []
        self._orders, self._has_nominated, self._past_gate = [], set(), set()
        self._confirmed = defaultdict(dict)

    def window_at(self, quarter):
        return self.windows[self._start_of[quarter]]

    def before(self, moment, quarter, cai):
        """Return what was nominated under a right for that quarter-hour just before then, by trade."""
        return Counter(
            {
                trade: mw
                for stamp, trade, its_quarter, mw in self.changes
                if its_quarter == quarter and trade[-1] == cai and stamp < moment
            }
        )

    def values_around(self, moment, trade, quarter):
        """Return each value of the step that the neighbour may have known as the latest by then."""
        # A change may have waited for the next gate, for lack of revisions.
        since, until = moment - MINUTE * 30, moment + MINUTE
        return {self.before(since, quarter, trade[-1])[trade]} | {
            mw
            for stamp, its_trade, its_quarter, mw in self.changes
            if (its_trade, its_quarter) == (trade, quarter) and since <= stamp < until
        }

    def check(self):
        history = self.history
        for entry in history.entries:
            if entry.direction != "out" and entry.kind != "receipt":
                self._pass_gates(entry.stamp)
            if move := self._moves.get(entry.number):
                start, gate, cut_off = (
                    datetime.fromisoformat(move[name]) for name in ("window", "gate", "cut_off")
                )
                self.windows[start] = self.windows[start]._replace(gate=gate, cut_off=cut_off)
                self.checked["moved gates"] += 1
            if history.is_final(entry):
                history.note_final(entry, self._confirmed)
            elif (entry.subject, entry.outcome) == ("set-default-nomination", "accepted"):
                self._orders.append(history.action(entry))
            elif (
                entry.subject == "schedule" and entry.role == "trader" and entry.outcome in DECIDED
            ):
                self._check_schedule(entry)
        return self

    def _pass_gates(self, now):
        for window in self.windows.values():
            if window.gate <= now and window.start not in self._past_gate:
                self._past_gate.add(window.start)
                for order in self._orders:
                    if (order["party"], window.day) not in self._has_nominated:
                        self._nominate_by_default(order, window)

    def _nominate_by_default(self, order, window):
        party, direction = order["party"], order["direction"]
        for cai, owner in self._allocation.owner.items():
            trade, granted = (direction, party, party, INTRADAY, cai), self._allocation.granted[cai]
            for q in window.quarters if owner == (direction, party) else ():
                if granted[q]:
                    self._set(window.gate, trade, q, min(granted[q], order["mw"] or granted[q]))
                    self.checked["default nominations"] += 1
                    if q in self._touched or not self.scenario.is_calm:
                        self.uncertain.add((trade, q))

    def _set(self, stamp, trade, quarter, mw):
        self.nominated[trade][quarter] = mw
        self.changes.append((stamp, trade, quarter, mw))

    def _check_schedule(self, entry):
        document = self.history.document(entry)
        stated = {trade_of(s): by_quarter(s) for s in document.series if s.contract == INTRADAY}
        if not stated:
            return
        last = self.window_at(max(next(iter(stated.values()))))
        # The changed steps, by the state of their window.
        open_, correcting, forbidden, in_doubt = [], [], [], False
        for trade, values in stated.items():
            for q, mw in values.items():
                window = self.window_at(q)
                in_doubt |= (trade, q) in self.uncertain
                if mw == self.nominated[trade][q]:
                    continue
                if entry.stamp < window.cut_off:
                    (open_ if entry.stamp < window.gate else correcting).append((trade, q, mw))
                elif mw == self._confirmed[trade].get(q):
                    self.checked["steps restated as confirmed"] += 1
                elif (trade, q) not in self.uncertain:
                    forbidden.append((trade, q, mw))
        if entry.outcome == "accepted":
            require(not forbidden, "a closed step does not change", entry.number, forbidden[:1])
            self._has_nominated.add((entry.party, last.day))
            self.corrections += [(entry.stamp, trade, q) for trade, q, _ in correcting]
            for change in open_ + correcting:
                self._set(entry.stamp, *change)
        elif forbidden or in_doubt or entry.stamp >= last.cut_off:
            self.checked["late changes refused"] += bool(forbidden)
        elif correcting:
            if "A57" in self.history.reasons(entry):
                self.refused_corrections.append((entry, correcting))
        else:
            reasons = self.history.reasons(entry)
            # A trader that does not wait for its answers may leave out a series that it has just sent.
            require(
                reasons.keys() <= {"A02", "A52"} or not self.scenario.is_calm,
                "a schedule that changes only open steps is accepted",
                entry.number,
                reasons,
            )
