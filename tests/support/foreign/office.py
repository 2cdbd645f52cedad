"""An auction office with other software. Its ids are its own."""

from tests.support.foreign.wire import (
    between,
    cim,
    ends,
    instant,
    interval,
    period,
    sender_and_receiver,
    values_in,
)

DAILY_AUCTION = "HUHR-D-DAILY-------270112-01"
CONTINUOUS_AUCTION = "HUHR-I-CONTINUOUS--270112-01"

WHOLE_DAY = None, None


class ForeignOffice:
    """A writer of an office's announcements, rights and results for one day and direction."""

    def __init__(self, eic, tso, areas, day):
        self.eic, self.tso, self.areas, self.span = eic, tso, areas, interval(day)
        self._revisions = {}

    def _head(self, name, type_, now, process=""):
        self._revisions[name] = self._revisions.get(name, 0) + 1
        return [
            ("mRID", name),
            ("revisionNumber", self._revisions[name]),
            ("type", type_),
            ("process.processType", process),
            *sender_and_receiver(self.eic, "A07", self.tso, "A04"),
            ("createdDateTime", instant(now)),
            ("period.timeInterval", ends(self.span)),
            ("domain.mRID", self.areas[0], "eic"),
        ]

    def _areas(self):
        return [("in_Domain.mRID", self.areas[1], "eic"), ("out_Domain.mRID", self.areas[0], "eic")]

    def _period(self, mw, during, *more):
        """Return a period with those of a whole day's values that lie `during` two instants."""
        part = between(self.span, *during)
        return period(part, values_in(part, self.span, mw), *more)

    def specification(
        self, now, bidding, offer, contract="A01", auction=DAILY_AUCTION, during=WHOLE_DAY
    ):
        """Announce an auction. `bidding` is when it opens and closes, `offer` its hourly MW."""
        _, closes = bidding
        is_free = auction == CONTINUOUS_AUCTION
        series = [
            ("mRID", auction),
            ("businessType", "A31"),
            ("auction.category", "A04"),
            ("auction.type", "A08" if is_free else "A02"),
            ("auction.allocationMode", "A03" if is_free else "A01"),
            ("auction.paymentTerms", "A03" if is_free else "A02"),
            ("bidding_Period.timeInterval", ends([instant(t)[:-4] + "Z" for t in bidding])),
            *self._areas(),
            ("marketAgreement.type", contract),
            ("delivery_Period.timeInterval", ends(between(self.span, *during))),
            ("quantity_Measurement_Unit.name", "MAW"),
            ("price_Measurement_Unit.name", "MWH"),
            ("currency_Unit.name", "EUR"),
            ("notification_MarketAgreement.createdDateTime", instant(closes)),
            ("contestation_MarketAgreement.createdDateTime", instant(closes)),
            ("publication_MarketAgreement.createdDateTime", instant(closes)),
            ("curveType", "A01"),
            self._period(offer, during),
        ]
        return cim(
            "CapacityAuctionSpecification_MarketDocument",
            "451-3:capacityspecificationdocument:7:2",
            *self._head(
                "SPEC_D" if auction == DAILY_AUCTION else auction, "A51", now, process="A07"
            ),
            ("Auction_TimeSeries", series),
        )

    def rights(self, now, contract, held, why=(), during=WHOLE_DAY, contracts=None):
        """`held` has the holder and its MW by CAI, and `contracts` any other contract types."""
        series = (
            [
                ("mRID", number),
                ("businessType", "A33"),
                *self._areas(),
                ("holder_Rights_MarketParticipant.mRID", holder, "eic"),
                ("marketAgreement.mRID", cai),
                ("marketAgreement.type", (contracts or {}).get(cai, contract)),
                ("quantity_Measurement_Unit.name", "MAW"),
                self._period(mw, during),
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

    def daily_results(self, now, price, won, contract="A01"):
        return self.results(now, "RESULTS_D", DAILY_AUCTION, contract, won, price)

    def results(
        self, now, name, auction, contract, won, price=None, during=WHOLE_DAY, contracts=None
    ):
        """Write the next revision of the results with the id `name`. `won` is like `held`."""
        priced = [("amount_Price.amount", price)] if price else []
        series = (
            [
                ("mRID", number),
                ("bidDocument_MarketDocument.mRID", f"BID{number}"),
                ("bidDocument_MarketDocument.revisionNumber", 1),
                ("bidDocument_MarketDocument.biddingParty_MarketParticipant.mRID", holder, "eic"),
                ("auction.mRID", auction),
                ("businessType", "A34"),
                *self._areas(),
                ("contract_MarketAgreement.type", (contracts or {}).get(cai, contract)),
                ("contract_MarketAgreement.mRID", cai),
                ("quantity_Measurement_Unit.name", "MAW"),
                ("currency_Unit.name", "EUR"),
                ("price_Measurement_Unit.name", "MWH"),
                self._period(mw, during, *priced),
            ]
            for number, (cai, (holder, mw)) in enumerate(won.items(), 1)
        )
        return cim(
            "TotalAllocationResult_MarketDocument",
            "451-3:totalallocationresultdocument:7:1",
            *self._head(name, "A25", now),
            *(("TimeSeries", rows) for rows in series),
        )

    def no_bids(self, now, name="RESULTS_D"):
        """Report that nobody bid in `DAILY_AUCTION`, in a document with the id `name`."""
        line = [
            ("mRID", 1),
            ("noBid_Auction.mRID", DAILY_AUCTION),
            ("NoBid_Reason", [("code", "B08")]),
        ]
        return cim(
            "TotalAllocationResult_MarketDocument",
            "451-3:totalallocationresultdocument:7:1",
            *self._head(name, "A25", now),
            ("NoBid_TimeSeries", line),
        )
