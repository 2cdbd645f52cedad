"""The demo's tables. Every figure in them is read from a document that a node sent.

The `Stage` holds the demo's two nodes, each a `Side`. Its `mail` is what a node has sent a trader.
"""

from decimal import Decimal

import click

from adapter.cli.demo.stage import TRADERS, Side, Stage
from adapter.cli.hours import format_hours
from adapter.cli.output import print_table
from adapter.core.values.codes import DocumentType, Kind, ReasonCode
from adapter.core.values.messages import Document, Period, TimeSeries
from adapter.core.values.series import equal_runs, megawatts


def _mw_text(series: TimeSeries) -> str:
    """Format a series' MW, with the hours that are not 0 if they vary."""
    (period,) = series.periods
    runs = list(equal_runs(period.interval, period.kw))
    if len(runs) == 1:
        _, kw = runs[0]
        return f"{megawatts(kw)} MW"
    return ", ".join(f"{megawatts(kw)} MW {format_hours(when)}" for when, kw in runs if kw)


def results(stage: Stage, office: Side, auction: str) -> list[tuple[str, TimeSeries]]:
    """Return each bid in an auction with its trader's name, from the allocation results."""
    return [
        (name, series)
        for name in TRADERS
        for document in stage.mail(office, name, Kind.ALLOCATION_RESULT)
        for series in document.series
        if series.auction == auction
    ]


def show_grant(stage: Stage, name: str, auction: str) -> None:
    """Print the result of a trader's latest request for intraday capacity."""
    result = dict(results(stage, stage.home, auction))[name]
    verdict, granted = result.reasons[0], any(result.periods[0].kw)
    outcome = f"gets {_mw_text(result)}" if granted else f"gets nothing: {verdict.text}"
    stage.narrate(f"{name} at {stage.home.zone.name}", outcome)


def show_merit_order(stage: Stage, office: Side, auction: str) -> None:
    """Print the first hour's bids by falling price, with the MW that each has won."""
    # In an allocation result, `second_price` and `second_kw` are what was bid, while `price` and
    # `kw` are the clearing price and the award.
    bids = [(name, series.periods[0]) for name, series in results(stage, office, auction)]

    def price_and_award(bid: tuple[str, Period]) -> tuple[Decimal | None, int]:
        _, period = bid
        return period.second_price[0], period.kw[0]

    bids.sort(key=price_and_award, reverse=True)
    _, best = bids[0]
    click.echo(f"\nMerit order of {auction}, first hour. The price is {best.price[0]} EUR.")
    rows = (
        (name, period.second_price[0], megawatts(period.second_kw[0] or 0), megawatts(period.kw[0]))
        for name, period in bids
    )
    print_table(("Trader", "Bid EUR", "Bid MW", "Won MW"), rows)
    click.echo()


def show_anomalies(stage: Stage, traders: str = TRADERS) -> None:
    """Print the first cause in each of these traders' latest anomaly report from each TSO."""
    for side in stage.home, stage.abroad:
        for name in traders:
            for report in stage.mail(side, name, Kind.ANOMALY)[-1:]:
                # The first reason says that the series does not match, and the second says why.
                cause = report.series[0].reasons[1]
                stage.narrate(
                    f"{name} at {side.zone.name}", f"anomaly report: {cause.code} {cause.text}"
                )


def show_confirmations(stage: Stage, heading: str = "Confirmed schedules") -> None:
    """Print the latest final confirmation of each nomination, from both TSOs."""
    rows = []
    for name in TRADERS:
        for side in stage.home, stage.abroad:
            finals = stage.mail(side, name, Kind.CONFIRMATION, DocumentType.FINAL_CONFIRMATION)
            latest: dict[str, Document] = {final.source_document: final for final in finals}
            for series in (confirmed for final in latest.values() for confirmed in final.series):
                # These two codes say only that the values were changed, and not why.
                causes = [
                    reason.code
                    for reason in series.reasons
                    if reason.code not in (ReasonCode.MODIFIED, ReasonCode.DECREASED)
                ]
                rows.append((name, side.zone.name, series.cai, _mw_text(series), " ".join(causes)))
    click.echo(f"\n{heading}, as each TSO states them:")
    print_table(("Trader", "TSO", "CAI", "Confirmed", "Reason"), rows)
    click.echo()


def show_finalised_schedules(stage: Stage) -> None:
    """Print the flow from `home` to `abroad` in each TSO's latest finalised schedule."""
    rows = []
    for side in stage.home, stage.abroad:
        latest = stage.mail(side, "", Kind.SCHEDULE, DocumentType.FINALISED_SCHEDULE)[-1]
        # The totals name no right.
        total = next(
            series
            for series in latest.series
            if series.out_area == stage.home.zone.area and not (series.cai or series.contract)
        )
        rows.append((side.zone.name, latest.revision, _mw_text(total)))
    click.echo("The finalised schedules, which each TSO's control room gets:")
    print_table(("TSO", "Revision", f"Total {stage.border}"), rows)
    click.echo()
