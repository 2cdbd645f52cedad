"""The rules of intraday capacity and its allocation, checked against the office's journal."""

from collections import Counter, defaultdict
from itertools import pairwise

from tests.simulation.intraday.history import (
    DECIDED,
    INTRADAY,
    by_quarter,
    direction_of,
    ordered_quarters,
    total,
    trade_of,
)
from tests.simulation.intraday.scenario import CONTINUOUS, quarters_of
from tests.simulation.model import QUARTER, require

OPPOSITE = {"HU-HR": "HR-HU", "HR-HU": "HU-HR"}


class AllocationModel:
    """The capacity and the rights, as they follow from one history of the office, entry by entry.

    In the quarter-hours that any curtailment has `touched`, the model knows only upper limits.
    """

    def __init__(self, scenario, history, curtailments, touched, checked):
        self.scenario, self.history, self.checked = scenario, history, checked
        self._curtailments, self._touched = curtailments, touched
        self._window_at = {q: w for w in scenario.all_windows() for q in w.quarters}
        # By CAI: the MW that were granted, and the right's direction and holder.
        self.granted, self.owner = defaultdict(Counter), {}
        # By direction: the highest capacity under which MW were granted in each quarter-hour.
        self.sold_under = defaultdict(Counter)
        # By direction, sender and quarter-hour: MW, and whether they are an NTC.
        self._stated = defaultdict(lambda: defaultdict(dict))
        self._suspended, self._limits = defaultdict(set), []
        # What the traders were last told of their rights, and of their schedules.
        self._held, self._confirmed = defaultdict(dict), defaultdict(dict)
        self._day_ahead_trades = set()

    def check(self):
        history, served = self.history, []
        for entry in history.entries:
            if entry.number in self._curtailments:
                self._limits.append(self._curtailments[entry.number])
            if entry.direction == "out":
                self._note_sent(entry)
            elif entry.subject == "bid" and entry.outcome in DECIDED:
                if "-I-" in history.document(entry).series[0].auction:
                    served += [entry] * (entry.outcome == "accepted")
                    self._check_request(entry)
            elif entry.subject == "bids_close":
                self._check_round(entry)
            elif entry.outcome == "accepted":
                self._note_accepted(entry)
        for earlier, later in pairwise(served):
            in_order = (earlier.stamp, earlier.receipt) < (later.stamp, later.receipt)
            require(in_order, "first come, first served", earlier.number, later.number)
        return self

    def _note_sent(self, entry):
        if self.history.is_final(entry):
            self.history.note_final(entry, self._confirmed)
        elif entry.subject == "rights":
            for series in self.history.document(entry).series:
                if series.contract == INTRADAY and series.holder == entry.party:
                    self._held[series.cai].update(by_quarter(series))

    def _note_accepted(self, entry):
        history = self.history
        if entry.subject == "capacity":
            document = history.document(entry)
            # A monthly or yearly NTC does not count for the day.
            for series in document.series if document.interval.minutes <= 25 * 60 else ():
                stated = self._stated[direction_of(series)][entry.party]
                is_ntc = series.business == "A27"
                stated.update((q, (mw, is_ntc)) for q, mw in by_quarter(series).items())
        elif entry.subject in ("suspend-allocation", "resume-allocation"):
            action = history.action(entry)
            hours = self._suspended[action["direction"]]
            change = hours.update if entry.subject[0] == "s" else hours.difference_update
            change(ordered_quarters(action))
        elif entry.subject == "resume-after-restore" and self.scenario.rulebook == CONTINUOUS:
            for day in self.scenario.played_days:
                for direction in (
                    OPPOSITE if self.scenario.requests_open(day) <= entry.stamp else ()
                ):
                    self._suspended[direction].update(quarters_of(day))
        elif entry.subject == "schedule" and entry.role == "trader":
            self._day_ahead_trades |= {
                (trade_of(series), series.periods[0].start)
                for series in history.document(entry).series
                if series.contract != INTRADAY
            }
        elif entry.subject in ("rights", "total_result") and entry.party == history.eic:
            self._take_back(history.document(entry))

    def _take_back(self, document):
        stated = defaultdict(Counter)
        for series in (s for s in document.series if s.contract == INTRADAY):
            stated[series.cai].update(by_quarter(series))
            self.owner[series.cai] = direction_of(series), series.holder or series.source_party
        for cai, mw in stated.items():
            self.granted[cai] |= mw

    def _capacity(self, direction):
        """The lower of the TSOs' capacities: an NTC less the day-ahead flow, plus that against it."""
        along, against = (
            total(self._confirmed, way, intraday=[False])
            for way in (direction, OPPOSITE[direction])
        )
        values = defaultdict(list)
        for stated in self._stated[direction].values():
            for q in stated.keys() & self._window_at.keys():
                mw, is_ntc = stated[q]
                values[q].append(max(0, mw - along[q] + against[q]) if is_ntc else mw)
        return Counter({q: min(mw) for q, mw in values.items()})

    def _left(self, direction, day):
        """Return the most that may be granted in each quarter-hour of the day."""
        quarters = quarters_of(day)
        if any(
            start == quarters[0] and start not in self._confirmed[trade]
            for trade, start in self._day_ahead_trades
        ):
            return Counter()
        cais = [cai for cai, (way, _) in self.owner.items() if way == direction]
        left = self._capacity(direction) - sum((self.granted[cai] for cai in cais), Counter())
        in_use = total(self._confirmed, direction, intraday=[False])
        for cai in cais:
            in_use.update(self._held[cai])
        for limit in self._limits:
            for q in ordered_quarters(limit) if limit["direction"] == direction else ():
                left[q] = min(left[q], max(0, limit["to_mw"] - in_use[q]))
        for q in self._suspended[direction]:
            left[q] = 0
        return Counter({q: min(left[part] for part in self._step_of(q)) for q in quarters})

    def _step_of(self, quarter):
        """Return the quarter-hours that are sold together with this one."""
        if self.scenario.step_minutes == 15:
            return [quarter]
        return [quarter.replace(minute=0) + QUARTER * n for n in range(4)]

    def _is_exact(self, quarters):
        return not any(part in self._touched for q in quarters for part in self._step_of(q))

    def _results(self, entry):
        found = (e for e in self.history.caused[entry.number] if e.subject == "allocation_result")
        return [series for e in found for series in self.history.document(e).series]

    def _grant(self, series, party):
        direction, mw = direction_of(series), +Counter(by_quarter(series))
        if mw:
            self.granted[series.cai] += mw
            self.owner[series.cai] = direction, party
            capacity = self._capacity(direction)
            self.sold_under[direction] |= Counter({q: capacity[q] for q in mw})

    def _check_request(self, entry):
        request = self.history.document(entry).series
        asked = [+Counter(by_quarter(series)) for series in request]
        first = self._window_at[min(min(mw) for mw in asked)]
        in_time = self.scenario.requests_open(first.day) <= entry.stamp < first.closes
        if entry.outcome != "accepted":
            reasons = self.history.reasons(entry)
            require(not in_time and "A57" in reasons, "a request in time is taken", reasons)
            self.checked["requests out of time"] += 1
            return
        require(in_time, "a request for a closed step is rejected", entry.number)
        results, left = self._results(entry), self._left(direction_of(request[0]), first.day)
        require(len(results) == len(asked), "each request has its result at once", entry.number)
        for mw, result in zip(asked, results, strict=True):
            got, fits = +Counter(by_quarter(result)), mw <= left
            require(got <= left & mw, "nothing is granted beyond the capacity", entry.number)
            due = mw if fits else left & mw if self.scenario.partial else Counter()
            require(
                got == due or not self._is_exact(mw),
                "a request gets what is left",
                entry.number,
                result.reasons,
            )
            require(self.scenario.partial or got in (mw, Counter()), "all or nothing", entry.number)
            self.checked["requests granted" if got else "requests refused"] += 1
            left -= got
            self._grant(result, entry.party)

    def _check_round(self, entry):
        results = [series for series in self._results(entry) if series.contract == INTRADAY]
        if not results:
            return
        window = self._window_at.get(results[0].periods[0].start)
        if window is None:
            return  # A default bid has taken part in a round of another day.
        left, sold, asked = self._left(direction_of(results[0]), window.day), Counter(), Counter()
        for series in results:
            sold.update(by_quarter(series))
            asked.update(by_quarter(series, "second_kw"))
        require(sold <= left, "nothing is granted beyond the capacity", entry.number, sold - left)
        if asked <= left and self._is_exact(asked):
            require(sold == asked, "bids that fit are served", entry.number, asked - sold)
        for sent in self.history.caused[entry.number]:
            if sent.subject == "allocation_result":
                for series in self.history.document(sent).series:
                    self._grant(series, sent.party)
        self.checked["rounds"] += 1
