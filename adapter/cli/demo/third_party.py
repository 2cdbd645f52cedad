"""The same day where a third party sells the rights, and one TSO matches for both."""

import click

from adapter.cli.demo.daily import DELIVERY, DailyPlay
from adapter.cli.demo.stage import OFFICE, Side, trader
from adapter.cli.output import print_table
from adapter.core.values import codes
from adapter.core.values.calendar import HOUR, MINUTE, Interval
from adapter.core.values.codes import Business, Contract, DocumentType, Kind, MarketRole, Status
from adapter.core.values.messages import Document, TimeSeries
from adapter.core.values.series import period_of
from adapter.documents import drafts

NTC_MW = 120
# The office revises its first statement.
STATEMENTS = {"a": 10, "b": 40, "c": 40}, {"a": 10, "b": 40, "c": 50}
FIGURES = "ntc", "rights", "nominated", "confirmed", "net"


class ThirdPartyPlay(DailyPlay):
    def _auction_day(self) -> None:
        stage, day = self._stage, Interval.of_day(DELIVERY)
        sides, tso = (stage.home, stage.abroad), stage.home.zone.tso
        clients = [side.daemon.register(OFFICE, "Auction office", "allocator") for side in sides]
        ntc = drafts.capacity_series(*self._areas, day, NTC_MW, ntc=True)
        document = drafts.capacity("NTC", tso, tso, [ntc], created=stage.now)
        stage.send(stage.home, "", document, f"states an NTC of {NTC_MW} MW {stage.border}")
        for revision, held in enumerate(STATEMENTS, 1):
            stage.at(stage.now + HOUR)
            what = ", ".join(f"{name} {mw} MW" for name, mw in held.items())
            for side, client in zip(sides, clients, strict=True):
                rights = self._rights(side, revision, held)
                stage.post(client, "office", rights, f"tells {side.zone.name} of {what}")

    def _rights(self, side: Side, revision: int, held: dict[str, int]) -> Document:
        day = Interval.of_day(DELIVERY)
        series = (
            TimeSeries(
                id=name,
                business=Business.TO_BE_NOMINATED,
                out_area=self._areas[0],
                in_area=self._areas[1],
                holder=trader(name),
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

    def _close(self) -> None:
        stage = self._stage
        stage.at(self._cut_off + MINUTE * self._rules.nomination.matching_delay_minutes)
        stage.say(f"TSO at {stage.home.zone.name}", "matches, and sends the final confirmation")
        stage.say(f"TSO at {stage.abroad.zone.name}", "confirms exactly those values")

    def to_the_end(self) -> None:
        stage = self._stage
        if self._gate == self._cut_off:
            self._close()
        super().to_the_end()
        rows = []
        for side in stage.home, stage.abroad:
            operator = side.daemon.operator
            answer = operator.call("GET", f"/api/v1/flows?border={side.border}&day={DELIVERY}")
            first = next(row for row in answer["flows"] if row["direction"] == stage.border)
            sent = [m for m in operator.mailbox() if m["type"] == DocumentType.FINALISED_SCHEDULE]
            rows.append((side.zone.name, *(first[name] for name in FIGURES), sent[-1]["entry"]))
        click.echo(f"{stage.border} in the first hour, and the entry of each finalised schedule:")
        print_table(("TSO", "NTC", *(name.title() for name in FIGURES[1:]), "Entry"), rows)
        click.echo()
