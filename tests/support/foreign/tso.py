"""A neighbouring TSO with other software, for one day: as the matching TSO, or the other one."""

from itertools import count

from tests.support.foreign.wire import (
    POWER,
    Series,
    between,
    cim,
    ends,
    ess,
    instant,
    interval,
    period,
    read,
    resolution,
    sender_and_receiver,
    values_in,
)

KNOWN = {
    "cim": (
        "Schedule_MarketDocument",
        "Confirmation_MarketDocument",
        "AnomalyReport_MarketDocument",
    ),
    "ess": ("ScheduleMessage", "ConfirmationReport", "AnomalyReport"),
}

# What the peer sends besides, where it is the auction office.
FROM_AN_OFFICE = (
    "CapacityAuctionSpecification_MarketDocument",
    "TotalAllocationResult_MarketDocument",
    "Publication_MarketDocument",
)


class ForeignTso:
    """The neighbour's system, which speaks CIM or ESS and matches schedules by itself."""

    def __init__(self, eic, area, peer, day, dialect="cim"):
        self.eic, self.area, self.peer, self.dialect = eic, area, peer, dialect
        self.span, self._ids, self._revisions = interval(day), count(1), {}
        # By process type: its own parties' MW, the peer's last schedule, and what finally holds.
        self.nominated, self.theirs, self.confirmed = {}, {}, {}
        self.rights, self.inbox = {}, []

    def nominate(self, process, trade, mw):
        self.nominated.setdefault(process, {})[trade] = mw

    def receive(self, body):
        """Parse and keep a document. Anything that the standard does not foresee fails the test."""
        self.inbox.append(document := read(body))
        schedule, confirmation, anomaly = KNOWN[self.dialect]
        if document.root == schedule:
            assert document.type == "A04"
            if document.span != self.span:
                return document  # It is for another day.
            if last := self.theirs.get(document.process):
                assert (document.id, document.revision > last.revision) == (last.id, True)
                names = (
                    {(s.id, s.trade) for s in document.series} for document in (last, document)
                )
                assert next(names) <= next(names), "a series has vanished, or changed its id"
            self.theirs[document.process] = document
        elif document.root == confirmation:
            sent = {series.id: series.trade for series in self._own(document.process)}
            assert document.answers == f"OURS-{document.process}"
            assert {series.id: series.trade for series in document.series} == sent
            if document.type == "A08":
                self.confirmed[document.process] = {
                    series.trade: series.mw for series in document.series
                }
        elif document.root not in (anomaly, *FROM_AN_OFFICE):
            assert document.root in ("Rights_MarketDocument", "RightsDocument"), document.root
            assert document.series and {series.business for series in document.series} == {"A33"}
        return document

    def _own(self, process):
        found = enumerate(self.nominated.get(process, {}).items(), 701)
        return [Series(f"TS{n}", trade, mw) for n, (trade, mw) in found]

    def matched(self, process):
        """Return the matched MW by trade: the lower value or 0, then cut to each CAI's right."""
        own, theirs = self.nominated.get(process, {}), self.theirs[process].series
        lower = {s.trade: list(map(min, s.mw, own.get(s.trade, [0] * len(s.mw)))) for s in theirs}
        final = {}
        for trade, mw in lower.items():
            totals = map(
                sum, zip(*(v for t, v in lower.items() if t.cai == trade.cai), strict=True)
            )
            steps = zip(mw, totals, self.rights[trade.cai], strict=True)
            final[trade] = [
                v if total <= right else v * right // total for v, total, right in steps
            ]
        return final

    def schedule(self, process, now, matching=None):
        """Write the next revision. `matching` is the start and end of a matching period."""
        counts = between(self.span, *matching) if matching else ()
        revision = self._revisions[process] = self._revisions.get(process, 0) + 1
        if self.dialect == "ess":
            return ess(
                "ScheduleMessage",
                ("MessageIdentification", f"OURS-{process}"),
                ("MessageVersion", revision),
                ("MessageType", "A04"),
                ("ProcessType", process),
                ("ScheduleClassificationType", "A01"),
                *self._parties(),
                ("MessageDateTime", instant(now)),
                ("ScheduleTimeInterval", "/".join(self.span)),
                ("MatchingPeriod", "/".join(counts)),
                *(("ScheduleTimeSeries", self._rows(series)) for series in self._own(process)),
            )
        return cim(
            "Schedule_MarketDocument",
            "451-2:scheduledocument:5:2",
            ("mRID", f"OURS-{process}"),
            ("revisionNumber", revision),
            ("type", "A04"),
            ("process.processType", process),
            ("process.classificationType", "A01"),
            *self._parties(),
            ("createdDateTime", instant(now)),
            ("schedule_Time_Period.timeInterval", ends(self.span)),
            ("domain.mRID", self.area, "eic"),
            ("matching_Time_Period.timeInterval", ends(counts) if counts else ""),
            *(("TimeSeries", self._rows(series)) for series in self._own(process)),
        )

    def confirmation(self, process, now, type_="A08", values=None, why=()):
        """Write a confirmation of the peer's schedule. A series that is all 0 is left out."""
        theirs, values = self.theirs[process], values or self.matched(process)
        if type_ == "A08":
            self.confirmed[process] = values
        series = [
            Series(received.id, received.trade, mw, [] if mw == received.mw else ["A63", *why])
            for received in theirs.series
            if any(mw := values.get(received.trade, ()))
        ]
        verdict = (
            "A85" if values == {series.trade: series.mw for series in theirs.series} else "A86"
        )
        return self._confirmation(theirs, now, type_, verdict, series)

    def window_final(self, now, until=None, values=None, process="", why=()):
        """Write a final confirmation of the peer's intraday schedule, from the day's start on.

        It ends at `until`, or else covers the whole day, open windows included. Under process type
        A18 or A17 it repeats what is confirmed of the daily schedule.
        """
        theirs, part = self.theirs["A19"], between(self.span, None, until)
        stated = [(theirs, self.matched("A19") | (values or {}))]
        if process in ("A17", "A18"):
            stated.insert(0, (self.theirs["A01"], self.confirmed["A01"]))
        series = []
        for schedule, confirmed in stated:
            for sent in schedule.series:
                if any(mw := values_in(part, self.span, confirmed[sent.trade])):
                    reasons = [] if mw == values_in(part, self.span, sent.mw) else ["A63", *why]
                    series.append(Series(sent.id, sent.trade, mw, reasons, span=part))
        return self._confirmation(theirs, now, "A08", "A86", series, process)

    def _confirmation(self, theirs, now, type_, verdict, series, process=""):
        if self.dialect == "ess":
            return ess(
                "ConfirmationReport",
                ("MessageIdentification", f"CNF{next(self._ids)}"),
                ("MessageType", type_),
                ("MessageDateTime", instant(now)),
                *self._parties(),
                ("ScheduleTimeInterval", "/".join(self.span)),
                ("ConfirmedMessageIdentification", theirs.id),
                ("ConfirmedMessageVersion", theirs.revision),
                ("ProcessType", process),
                ("Reason", [("ReasonCode", verdict)]),
                *(("TimeSeriesConfirmation", self._rows(changed)) for changed in series),
            )
        return cim(
            "Confirmation_MarketDocument",
            "451-2:confirmationdocument:5:3",
            ("mRID", f"CNF{next(self._ids)}"),
            ("type", type_),
            ("createdDateTime", instant(now)),
            *self._parties(),
            ("schedule_Period.timeInterval", ends(self.span)),
            ("confirmed_MarketDocument.mRID", theirs.id),
            ("confirmed_MarketDocument.revisionNumber", theirs.revision),
            ("domain.mRID", self.area, "eic"),
            ("process.processType", process),
            ("Reason", [("code", verdict)]),
            *(("Confirmed_TimeSeries", self._rows(changed)) for changed in series),
        )

    def anomalies(self, process, now):
        """Write an anomaly report, or return None if all series match."""
        theirs, quoted = self.theirs[process], []
        sides = (self.peer, theirs.id, theirs.series), (self.eic, "OURS", self._own(process))
        for (party, name, series), (_, _, others) in sides, sides[::-1]:
            other = {series.trade: series.mw for series in others}
            for own in series:
                if other.get(own.trade) != own.mw:
                    why = ["A09", "A29" if own.trade in other else "A28"]
                    quoted.append((party, name, self._rows(Series(own.id, own.trade, own.mw, why))))
        if not quoted:
            return None
        if self.dialect == "ess":
            source = "MessageSenderIdentification", "SendersMessageIdentification"
            return ess(
                "AnomalyReport",
                ("MessageIdentification", f"ANO{next(self._ids)}"),
                ("MessageDateTime", instant(now)),
                *self._parties(),
                ("ScheduleTimeInterval", "/".join(self.span)),
                *(
                    (
                        "TimeSeriesAnomaly",
                        [
                            (source[0], party, "eic"),
                            (source[1], name),
                            ("SendersMessageVersion", 1),
                            *rows,
                        ],
                    )
                    for party, name, rows in quoted
                ),
            )
        return cim(
            "AnomalyReport_MarketDocument",
            "451-2:anomalydocument:5:3",
            ("mRID", f"ANO{next(self._ids)}"),
            ("createdDateTime", instant(now)),
            *self._parties(),
            ("schedule_Time_Period.timeInterval", ends(self.span)),
            ("domain.mRID", self.area, "eic"),
            *(
                (
                    "Anomaly_MarketDocument",
                    [
                        ("marketParticipant.mRID", party, "eic"),
                        ("mRID", name),
                        ("revisionNumber", 1),
                        ("TimeSeries", rows),
                    ],
                )
                for party, name, rows in quoted
            ),
        )

    def acknowledgement(self, document, now, *reasons):
        """Each reason is a code and a text."""
        return cim(
            "Acknowledgement_MarketDocument",
            "451-1:acknowledgementdocument:8:1",
            ("mRID", f"ACK{next(self._ids)}"),
            ("createdDateTime", instant(now)),
            *sender_and_receiver(self.eic, "A04", self.peer, "A04"),
            ("received_MarketDocument.mRID", document.id),
            ("received_MarketDocument.revisionNumber", document.revision or ""),
            *(("Reason", [("code", code), ("text", text)]) for code, text in reasons),
        )

    def _parties(self):
        if self.dialect == "cim":
            return sender_and_receiver(self.eic, "A04", self.peer, "A04")
        return [
            ("SenderIdentification", self.eic, "eic"),
            ("SenderRole", "A04"),
            ("ReceiverIdentification", self.peer, "eic"),
            ("ReceiverRole", "A04"),
        ]

    def _rows(self, series):
        trade, span = series.trade, series.span or self.span
        if self.dialect == "ess":
            points = [("Interval", [("Pos", n), ("Qty", q)]) for n, q in enumerate(series.mw, 1)]
            return [
                ("SendersTimeSeriesIdentification", series.id),
                ("SendersTimeSeriesVersion", 1),
                ("BusinessType", "A03"),
                ("Product", POWER),
                ("ObjectAggregation", "A04"),
                ("InArea", trade.in_area, "eic"),
                ("OutArea", trade.out_area, "eic"),
                ("InParty", trade.in_party, "eic"),
                ("OutParty", trade.out_party, "eic"),
                ("CapacityContractType", trade.contract),
                ("CapacityAgreementIdentification", trade.cai),
                ("MeasurementUnit", "MAW"),
                (
                    "Period",
                    [
                        ("TimeInterval", "/".join(span)),
                        ("Resolution", resolution(span, series.mw)),
                        *points,
                    ],
                ),
                *(("Reason", [("ReasonCode", code)]) for code in series.reasons),
            ]
        return [
            ("mRID", series.id),
            ("version", 1),
            ("businessType", "A03"),
            ("product", POWER),
            ("objectAggregation", "A04"),
            ("in_Domain.mRID", trade.in_area, "eic"),
            ("out_Domain.mRID", trade.out_area, "eic"),
            ("in_MarketParticipant.mRID", trade.in_party, "eic"),
            ("out_MarketParticipant.mRID", trade.out_party, "eic"),
            ("marketAgreement.type", trade.contract),
            ("marketAgreement.mRID", trade.cai),
            ("measurement_Unit.name", "MAW"),
            period(span, series.mw),
            *(("Reason", [("code", code)]) for code in series.reasons),
        ]
