"""An auction office with other software. Its ids are its own, and it announces nothing."""

from tests.support.foreign.wire import cim, ends, instant, interval, period, sender_and_receiver


class ForeignOffice:
    """A writer of an office's rights and results for one day and direction."""

    def __init__(self, eic, tso, areas, day):
        self.eic, self.tso, self.areas, self.span = eic, tso, areas, interval(day)
        self._revisions = {}

    def _head(self, name, type_, now):
        self._revisions[name] = self._revisions.get(name, 0) + 1
        return [
            ("mRID", name),
            ("revisionNumber", self._revisions[name]),
            ("type", type_),
            *sender_and_receiver(self.eic, "A07", self.tso, "A04"),
            ("createdDateTime", instant(now)),
            ("period.timeInterval", ends(self.span)),
            ("domain.mRID", self.areas[0], "eic"),
        ]

    def _areas(self):
        return [("in_Domain.mRID", self.areas[1], "eic"), ("out_Domain.mRID", self.areas[0], "eic")]

    def rights(self, now, contract, held, why=()):
        """`held` has the holder and its hourly MW, by CAI."""
        series = (
            [
                ("mRID", number),
                ("businessType", "A33"),
                *self._areas(),
                ("holder_Rights_MarketParticipant.mRID", holder, "eic"),
                ("marketAgreement.mRID", cai),
                ("marketAgreement.type", contract),
                ("quantity_Measurement_Unit.name", "MAW"),
                period(self.span, mw),
            ]
            for number, (cai, (holder, mw)) in enumerate(held.items(), 1)
        )
        return cim(
            "Rights_MarketDocument",
            "451-3:rightsdocument:7:1",
            *self._head(f"RD_{contract}", "A23", now),
            ("docStatus", [("value", "A02")]),
            *(("TimeSeries", rows) for rows in series),
            *(("Reason", [("code", code)]) for code in why),
        )

    def daily_results(self, now, price, won):
        series = (
            [
                ("mRID", number),
                ("bidDocument_MarketDocument.mRID", f"BID{number}"),
                ("bidDocument_MarketDocument.revisionNumber", 1),
                ("bidDocument_MarketDocument.biddingParty_MarketParticipant.mRID", holder, "eic"),
                ("auction.mRID", "HUHR-D-DAILY-------270112-01"),
                ("businessType", "A34"),
                *self._areas(),
                ("contract_MarketAgreement.type", "A01"),
                ("contract_MarketAgreement.mRID", cai),
                ("quantity_Measurement_Unit.name", "MAW"),
                ("currency_Unit.name", "EUR"),
                ("price_Measurement_Unit.name", "MWH"),
                period(self.span, mw, ("amount_Price.amount", price)),
            ]
            for number, (cai, (holder, mw)) in enumerate(won.items(), 1)
        )
        return cim(
            "TotalAllocationResult_MarketDocument",
            "451-3:totalallocationresultdocument:7:1",
            *self._head("RESULTS_D", "A25", now),
            *(("TimeSeries", rows) for rows in series),
        )
