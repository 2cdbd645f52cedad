"""The promises that a run must keep, checked from the documents that went in and came out.

The model uses none of the market core. Every quantity is a dict from quarter-hour to MW.
"""

import json
import re
from collections import Counter, defaultdict
from datetime import datetime, timedelta
from decimal import Decimal
from itertools import pairwise

from tests.support.desk import CODEC

QUARTER = timedelta(minutes=15)
# The prefix of the id of a document with which every trader makes the same bid.
TIED = "TIED"


class Violation(AssertionError):
    """A broken promise."""


def require(truth, promise, *detail):
    if not truth:
        raise Violation(f"{promise}: {detail}")


def trade_of(series):
    return series.out_area, series.out_party, series.in_party, series.cai


def is_about(alarm, day, sent):
    """Whether an alarm names the day, or a document of that day that was `sent` to the other TSO."""
    if alarm.id.partition("/")[0] in ("restored", "capacity"):
        return False
    words = set(re.findall(r"[\w-]+", f"{alarm.id} {alarm.text}"))
    named = (
        document
        for entry, document in sent
        if document.id in words
        or (alarm.id.startswith("undelivered/") and str(entry.number) in words)
    )
    return f"{day:%Y%m%d}" in alarm.id or any(
        document.interval and document.interval.first_day <= day <= document.interval.last_day
        for document in named
    )


class Model:
    """The answers that senders got during a run, and a method that checks each promise.

    `played` is the period of the delivery days, and `checked` counts what was checked.
    """

    def __init__(self, played, may_disagree=False):
        self.played = played
        # Whether faults are played that the two TSOs cannot always settle by themselves.
        self.may_disagree = may_disagree
        # Says of a TSO's document and its answer whether a mishap makes that rejection right.
        self.is_rightly_rejected = lambda body, answer: False
        self.answers = defaultdict(list)
        self.nominated = defaultdict(dict)
        self.requests = []
        self.checked = Counter()

    def quarters(self, series):
        """Return a series' MW by quarter-hour, for the played days only, since a year has 35,040."""
        found = Counter()
        for period in series.periods:
            during = period.interval.common(self.played)
            for n in range(max(0, during.minutes // 15)):
                start = during.start + QUARTER * n
                found[start] = (
                    period.kw[(start - period.start) // QUARTER * 15 // period.step_minutes] // 1000
                )
        return found

    def answered(self, machine, party, body, answer):
        """Record the answer that a sender got."""
        require("The node failed" not in str(answer.refusal), "no decision crashes", answer.entry)
        self.answers[machine.eic].append((answer.entry.number, body, answer.acknowledgement))
        if answer.entry.role == "tso":
            require(
                answer.accepted or self.may_disagree or self.is_rightly_rejected(body, answer),
                "the neighbour's documents are accepted",
                answer.refusal,
            )
        elif answer.accepted and answer.entry.subject == "schedule":
            for series in CODEC.read(body).document.series:
                self.nominated[machine.eic][trade_of(series), series.periods[0].start] = (
                    self.quarters(series)
                )
        elif answer.accepted and answer.entry.subject == "rights":
            self.requests.append(CODEC.read(body).document)

    def check(self, journals, accounts, alarms):
        """`journals` holds each node's entries with their bytes, and `accounts` its balances."""
        sent = {
            eic: [
                (entry, CODEC.read(body).document)
                for entry, body in log
                if entry.direction == "out"
                and entry.subject in ("allocation_result", "confirmation", "rights")
            ]
            for eic, log in journals.items()
        }
        for eic, log in journals.items():
            self.nothing_acknowledged_is_lost(self.answers[eic], log)
            self.each_gate_takes_effect_once(log)
            self.the_ledger_balances(log, sent[eic], accounts[eic])
            self.add_default_nominations(eic, log, sent[eic])
        confirmed = {eic: self.final_values(documents) for eic, documents in sent.items()}
        if self.may_disagree:
            self.same_values_or_an_alarm(journals, alarms)
        else:
            self.both_confirm_the_same(confirmed)
        everything = [document for documents in sent.values() for _, document in documents]
        self.no_right_is_overspent(next(iter(confirmed.values())), everything)
        for values in confirmed.values():
            self.the_curtailments_hold(journals, values, alarms)

    def add_default_nominations(self, eic, log, documents):
        """Each may stand for what its order allows, unless the party has nominated that itself."""
        bodies = {entry.number: body for entry, body in log}
        finals = (d for _, d in documents if d.type == "A08" and d.receiver_role != "A04")
        for series in (s for d in finals for s in d.series if s.id.startswith("DEFAULT-")):
            order = json.loads(bodies[int(series.id.split("-")[1])])
            key = trade_of(series), series.periods[0].start
            allowed = Counter(dict.fromkeys(self.quarters(series), order["mw"] or 10**5))
            require(series.out_party == order["party"], "a default nomination is its party's", key)
            own = self.nominated[eic].setdefault(key, allowed)
            require(own == allowed, "a default nomination gives way to the party's own", key)
            self.checked["default nominations"] += 1

    def the_curtailments_hold(self, journals, confirmed, alarms):
        for log in journals.values():
            done = [
                (e, json.loads(body))
                for e, body in log
                if (e.kind, e.outcome) == ("action", "accepted")
            ]
            lifted = {order["curtailment"] for e, order in done if e.subject == "lift-curtailment"}
            for entry, order in done:
                if entry.subject != "curtail" or entry.number in lifted:
                    continue
                start, end = (datetime.fromisoformat(order[name]) for name in ("start", "end"))
                along = (
                    mw
                    for ((area, *_), _), mw in confirmed.items()
                    if area[3:5] == order["direction"][:2]
                )
                flowing = [mw for at, mw in sum(along, Counter()).items() if start <= at < end]
                warned = any(
                    alarm.id.startswith(f"limit/{order['direction']}/") for alarm in alarms
                )
                require(
                    max(flowing, default=0) <= order["to_mw"] or warned,
                    "nothing is confirmed beyond a curtailment",
                    order,
                )
                self.checked["curtailments"] += 1
                self.checked["limits under an alarm"] += warned

    def nothing_acknowledged_is_lost(self, answers, log):
        bodies = {entry.number: body for entry, body in log}
        every = set(bodies.values())
        for number, body, acknowledgement in answers:
            require(bodies.get(number) == body, "nothing acknowledged is lost", number)
            require(
                not acknowledgement or acknowledgement in every, "every answer is archived", number
            )
        self.checked["answers"] += len(answers)

    def each_message_is_decided_in_its_order(self, stamped, log):
        """`stamped` has the party, stamp and bytes of each message that the node has taken."""
        decided = [(entry, body) for entry, body in log if entry.receipt]
        missing = set(stamped) - {(entry.party, entry.stamp, body) for entry, body in decided}
        require(
            not missing, "a stamped message is always decided", [message[:2] for message in missing]
        )
        receipts = [entry.number for entry, _ in log if entry.kind == "receipt"]
        require(sorted(entry.receipt for entry, _ in decided) == receipts, "one decision a receipt")
        last, latest, gate = {}, None, None
        for entry, body in log:
            if entry.kind == "gate":
                gate = datetime.fromisoformat(json.loads(body)["due"])
                require(not latest or latest <= gate, "nothing crosses a gate", entry.number)
            elif entry.receipt:
                require(not gate or gate <= entry.stamp, "nothing crosses a gate", entry.number)
                require(
                    last.get(entry.party, 0) < entry.receipt, "each sender in order", entry.number
                )
                self.checked["messages that were passed"] += entry.receipt < max(
                    last.values(), default=0
                )
                last[entry.party], latest = entry.receipt, max(latest or entry.stamp, entry.stamp)

    def the_earlier_of_tied_bids_wins(self, log):
        """A bid that is repeated unchanged keeps the stamp of its first document."""
        first, won = {}, defaultdict(dict)
        for entry, body in log:
            if entry.outcome == "accepted" and entry.document_id.startswith(TIED) and entry.receipt:
                first.setdefault((entry.document_id, entry.party), (entry.stamp, entry.receipt))
            elif entry.subject == "allocation_result":
                for series in CODEC.read(body).document.series:
                    if came := first.get((series.source_document, entry.party)):
                        won[series.source_document][came] = self.quarters(series)
        for name, by_stamp in won.items():
            for earlier, later in pairwise(by_stamp[came] for came in sorted(by_stamp)):
                require(earlier >= later, "ties go by receipt", name)
                self.checked["ties"] += earlier != later

    def each_gate_takes_effect_once(self, log):
        gates = [(entry, json.loads(body)) for entry, body in log if entry.kind == "gate"]
        fired = Counter(
            (gate["step"], gate["subject"])
            for _, gate in gates
            if gate["step"] not in ("plan", "billing")
        )
        require(max(fired.values()) == 1, "each gate takes effect once", fired.most_common(1))
        require(all(entry.outcome == "accepted" for entry, _ in gates), "no gate crashes")
        for day in self.played.days():
            require(
                any(step == "cut_off" and name.endswith(f"D-{day:%Y%m%d}") for step, name in fired),
                "no gate is missed",
                day,
            )
        closed = {}
        for entry, body in log:
            if entry.subject == "bids_close":
                closed[entry.document_id] = entry.number
            if (entry.subject, entry.outcome) == ("bid", "accepted"):
                require(
                    entry.document_id not in closed, "no bid is taken after its gate", entry.number
                )
            if entry.subject == "total_result" and entry.direction == "out":
                names = {series.auction for series in CODEC.read(body).document.series}
                fired.update(("result", name) for name in names)
        require(max(fired.values()) == 1, "each auction is cleared once", fired.most_common(1))
        self.checked["gates"] += len(gates)

    def final_values(self, documents):
        finals = (
            document
            for _, document in documents
            if document.type == "A08" and document.receiver_role != "A04"
        )
        return {
            (trade_of(s), s.periods[0].start): self.quarters(s)
            for final in finals
            for s in final.series
        }

    def same_values_or_an_alarm(self, journals, alarms):
        """`alarms` are those that stand at either node."""
        here, there = (
            self.final_values(
                (entry, CODEC.read(body).document)
                for entry, body in log
                if entry.direction == "out" and entry.subject == "confirmation"
            )
            for log in journals.values()
        )
        exchanged = [
            (entry, CODEC.read(body).document)
            for log in journals.values()
            for entry, body in log
            if entry.direction == "out"
            and entry.party in journals
            and entry.subject != "acknowledgement"
        ]
        for trade, start in here.keys() | there.keys():
            ours, theirs = (+side.get((trade, start), Counter()) for side in (here, there))
            self.checked["confirmed trades"] += bool(ours) and ours == theirs
            if ours != theirs:
                day = (start + timedelta(hours=12)).date()
                require(
                    any(is_about(alarm, day, exchanged) for alarm in alarms),
                    "both TSOs confirm the same values, or an alarm stands",
                    trade,
                    day,
                )
                self.checked["disagreements under an alarm"] += 1

    def both_confirm_the_same(self, confirmed):
        (first, here), (other, there) = confirmed.items()
        for eic, finals in confirmed.items():
            require(
                finals.keys() == self.nominated[eic].keys(),
                "exactly the accepted series are confirmed",
                finals.keys() ^ self.nominated[eic].keys(),
            )
        for key in here.keys() | there.keys():
            ours, theirs = (+side.get(key, Counter()) for side in (here, there))
            require(ours == theirs, "both TSOs confirm the same values", key)
            for eic in first, other:
                require(
                    ours <= self.nominated[eic].get(key, Counter()),
                    "no more than was nominated",
                    key,
                )
            self.checked["confirmed trades"] += bool(ours)

    def no_right_is_overspent(self, confirmed, documents):
        left = defaultdict(Counter)
        for document in documents:
            for series in document.series if document.kind == "allocation_result" else ():
                left[series.cai].update(self.quarters(series))
        # A new CAI holds what its first rights document says.
        notices = (
            d
            for d in reversed(documents)
            if d.type == "A20" and d.sender == self.requests[0].receiver
        )
        received = {s.cai: s for d in notices for s in d.series if s.previous_cai}
        given = [d.series[0] for d in self.requests if d.type in ("A19", "A20")]
        for series in given:
            left[series.cai].subtract(self.quarters(series))
        for cai, series in received.items():
            left[cai].update(self.quarters(series))
        moved = [
            sum(sum(self.quarters(s).values()) for s in side)
            for side in ([s for s in given if s.transferee], received.values())
        ]
        require(moved[0] == moved[1], "a transfer gives what it takes", moved)
        for ((*_, cai), _), values in confirmed.items():
            left[cai].subtract(values)
        for cai, values in left.items():
            require(min(values.values(), default=0) >= 0, "no right is overspent", cai)
        self.checked["transfers and resales"] += len(given)

    def the_ledger_balances(self, log, documents, accounts):
        won, billed, paid = Counter(), Counter(), {}
        for entry, document in documents:
            for period in (
                (p for s in document.series for p in s.periods)
                if document.kind == "allocation_result"
                else ()
            ):
                won[entry.party] += (
                    sum(kw * price for kw, price in zip(period.kw, period.price, strict=True))
                    * period.step_minutes
                    / 60_000
                )
        for entry, body in log:
            if entry.subject in ("invoice", "credit_note") and entry.format == "json":
                billed[entry.party] += Decimal(json.loads(body)["total_eur"])
                self.checked["invoices"] += 1
            if (entry.subject, entry.outcome) == ("record-payment", "accepted"):
                payment = json.loads(body)
                paid[payment["reference"]] = payment["party"], Decimal(payment["amount"])
        for account in accounts:
            party = account["party"]
            awards = sum(
                line["amount_eur"] for line in account["lines"] if line["title"] == "award"
            )
            require(
                awards == won[party], "the ledger charges what was won", party, awards, won[party]
            )
            expected = (
                billed[party]
                + account["unbilled_eur"]
                - sum(eur for payer, eur in paid.values() if payer == party)
            )
            require(account["balance_eur"] == expected, "the ledger balances", party)
