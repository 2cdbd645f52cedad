"""The demo of a day on which a third party sells the rights, and one TSO matches for both."""

import click

from adapter.cli.demo.daily import DELIVERY, DailyScenario
from adapter.cli.demo.stage import OFFICE, Side, trader_eic
from adapter.cli.output import print_table
from adapter.core.values import codes
from adapter.core.values.calendar import HOUR, MINUTE, Interval
from adapter.core.values.codes import Business, Contract, DocumentType, Kind, MarketRole, Status
from adapter.core.values.messages import Document, TimeSeries
from adapter.core.values.series import period_of
from adapter.documents import drafts

NTC_MW = 120
# The MW of each trader's right, in the office's first rights document and in its revision.
RIGHTS_BY_REVISION = {"a": 10, "b": 40, "c": 40}, {"a": 10, "b": 40, "c": 50}
# The columns of the closing table, as the API's flows name them.
FIGURES = "ntc", "rights", "nominated", "confirmed", "net"


class ThirdPartyScenario(DailyScenario):
    """The daily scenario, with rights documents from an auction office in place of the auction.

    The `Stage` holds the two nodes, `home` and `abroad`, and narrates each step. The traders are
    called a, b and c. The base class calls `_allocate_rights` first, and then plays their
    nominations.
    """

    def _allocate_rights(self) -> None:
        stage, day = self._stage, Interval.of_day(DELIVERY)
        sides, tso = (stage.home, stage.abroad), stage.home.zone.tso
        clients = [side.daemon.register(OFFICE, "Auction office", "allocator") for side in sides]
        ntc = drafts.capacity_series(*self._areas, day, NTC_MW, ntc=True)
        document = drafts.capacity("NTC", tso, tso, [ntc], created=stage.now)
        # Without a trader's name, the document is sent as the operator.
        stage.send(stage.home, "", document, f"states an NTC of {NTC_MW} MW {stage.border}")
        for revision, held in enumerate(RIGHTS_BY_REVISION, 1):
            stage.move_clocks(stage.now + HOUR)
            holdings = ", ".join(f"{name} {mw} MW" for name, mw in held.items())
            for side, client in zip(sides, clients, strict=True):
                rights = self._rights_document(side, revision, held)
                stage.post(client, "office", rights, f"tells {side.zone.name} of {holdings}")

    def _rights_document(self, side: Side, revision: int, held: dict[str, int]) -> Document:
        """Return the office's rights document for one TSO. `held` has the MW by trader."""
        day = Interval.of_day(DELIVERY)
        series = (
            TimeSeries(
                id=name,
                business=Business.TO_BE_NOMINATED,
                out_area=self._areas[0],
                in_area=self._areas[1],
                holder=trader_eic(name),
                cai=self._cai(name),
                contract=Contract.DAILY,
                unit=codes.MEGAWATT,
                periods=(period_of(day, (mw,) * (day.minutes // 60)),),
            )
            for name, mw in held.items()
        )
        return Document(
            kind=Kind.RIGHTS,
            id="RIGHTS",
            revision=revision,
            type=DocumentType.ALLOCATIONS,
            sender=OFFICE,
            sender_role=MarketRole.CAPACITY_ALLOCATOR,
            receiver=side.zone.tso,
            receiver_role=MarketRole.SYSTEM_OPERATOR,
            created=self._stage.now,
            interval=day,
            domain=side.zone.area,
            status=Status.FINAL,
            series=tuple(series),
        )

    def _cai(self, name: str) -> str:
        return f"OFFICE_{DELIVERY:%y%m%d}_{name.upper()}"

    def _end_matching(self) -> None:
        stage = self._stage
        stage.move_clocks(self._cut_off + MINUTE * self._rules.nomination.matching_delay_minutes)
        stage.narrate(f"TSO at {stage.home.zone.name}", "matches, and sends the final confirmation")
        stage.narrate(f"TSO at {stage.abroad.zone.name}", "confirms exactly those values")

    def to_the_end(self) -> None:
        """Play the rest of the day, and print both TSOs' figures for the first hour."""
        stage = self._stage
        # The base class ends the matching only if there is time for corrections after the gate.
        if self._gate == self._cut_off:
            self._end_matching()
        super().to_the_end()
        rows = []
        for side in stage.home, stage.abroad:
            operator = side.daemon.operator
            answer = operator.call("GET", f"/api/v1/flows?border={side.border}&day={DELIVERY}")
            first = next(row for row in answer["flows"] if row["direction"] == stage.border)
            finalised = [
                message
                for message in operator.mailbox()
                if message["type"] == DocumentType.FINALISED_SCHEDULE
            ]
            rows.append(
                (side.zone.name, *(first[name] for name in FIGURES), finalised[-1]["entry"])
            )
        click.echo(f"{stage.border} in the first hour, and the entry of each finalised schedule:")
        print_table(("TSO", "NTC", *(name.title() for name in FIGURES[1:]), "Entry"), rows)
        click.echo()
