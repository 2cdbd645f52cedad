"""One node's journal, read as plain values for the intraday model. A quantity is MW by quarter-hour."""

import json
from collections import Counter, defaultdict
from datetime import datetime
from functools import cached_property

from tests.simulation.intraday.scenario import quarters_between
from tests.simulation.model import QUARTER
from tests.support.desk import CODEC

INTRADAY = "A07"
# The outcomes of a message that is no mere repeat of an accepted one.
DECIDED = "accepted", "rejected"


def by_quarter(series, column="kw"):
    """Return the series' MW in each quarter-hour that it states, zeros included."""
    return {
        period.start + QUARTER * (n * size + part): kw // 1000
        for period in series.periods
        for size in [period.step_minutes // 15]
        for n, kw in enumerate(getattr(period, column))
        for part in range(size)
    }


def direction_of(series):
    """Return a name such as HU-HR. These two areas have their zone's name in their codes."""
    return f"{series.out_area[3:5]}-{series.in_area[3:5]}"


def trade_of(series):
    return direction_of(series), series.out_party, series.in_party, series.contract, series.cai


def ordered_quarters(action):
    return quarters_between(*(datetime.fromisoformat(action[name]) for name in ("start", "end")))


def total(values, direction, intraday=(True, False)):
    """Add up the trades of one direction. `intraday` narrows them to those that are, or are not."""
    found = Counter()
    for (its_direction, *_, contract, _), mw in values.items():
        if its_direction == direction and (contract == INTRADAY) in intraday:
            found.update(mw)
    return found


class History:
    """The entries of one node. A restored node has two: the lost one, and the one that goes on."""

    def __init__(self, eic, log):
        self.eic, self.entries = eic, [entry for entry, _ in log]
        self._bodies, self._documents = {entry.number: body for entry, body in log}, {}
        self.caused = defaultdict(list)
        for entry in self.entries:
            if entry.direction == "out":
                self.caused[entry.cause].append(entry)

    def document(self, entry):
        if entry.number not in self._documents:
            self._documents[entry.number] = CODEC.read(self._bodies[entry.number]).document
        return self._documents[entry.number]

    def action(self, entry):
        return json.loads(self._bodies[entry.number])

    def accepted(self, subject):
        return [e for e in self.entries if (e.subject, e.outcome) == (subject, "accepted")]

    def sent(self, subject):
        return [e for e in self.entries if (e.subject, e.direction) == (subject, "out")]

    def reasons(self, entry):
        """Return the text of each reason in the entry's acknowledgement, by its code."""
        (ack,) = (e for e in self.caused[entry.number] if e.subject == "acknowledgement")
        return {reason.code: reason.text for reason in self.document(ack).reasons}

    def is_final(self, entry):
        """Whether the entry is a final confirmation to a trader."""
        kind = entry.direction, entry.subject, entry.document_type
        return (
            kind == ("out", "confirmation", "A08") and self.document(entry).receiver_role != "A04"
        )

    def note_final(self, entry, values):
        """Put what a final confirmation states into `values`, which are by trade."""
        for series in self.document(entry).series:
            values[trade_of(series)].update(by_quarter(series))

    @cached_property
    def confirmed(self):
        """The last word to the traders on each trade and quarter-hour."""
        values = defaultdict(dict)
        for entry in filter(self.is_final, self.entries):
            self.note_final(entry, values)
        return dict(values)

    def heard(self, subject, other):
        """Return both operators' accepted actions of one kind, by the entry that brought each here."""
        found = {entry.number: self.action(entry) for entry in self.accepted(subject)}
        by_digest = {
            notice.digest: other.action(entry)
            for entry in other.accepted(subject)
            for notice in other.caused[entry.number]
            if notice.party == self.eic
        }
        for entry in self.entries:
            if entry.receipt and entry.outcome == "accepted" and entry.digest in by_digest:
                found[entry.number] = by_digest.pop(entry.digest)
        return found
