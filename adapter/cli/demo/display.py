"""The demo's tables. Every figure in them is read from a document that a node sent.

The `Stage` holds the demo's two nodes, each a `Side`. Its `mail` is what a node has sent a trader.
"""

from decimal import Decimal

import click

from adapter.cli.demo.stage import TRADERS, Side, Stage
from adapter.cli.output import print_table
from adapter.core.values.codes import DocumentType, Kind, ReasonCode
from adapter.core.values.messages import Document, Period, TimeSeries
from adapter.core.values.series import equal_runs, megawatts


def _mw_text(series: TimeSeries) -> str:
    """Format a series' MW, with their hours if they vary."""
    (period,) = series.periods
    runs = list(equal_runs(period.interval, period.kw))
    if len(runs) == 1:
        _, kw = runs[0]
        return f"{megawatts(kw)} MW"
    # The slice drops the date and the zone from "2027-01-05 17:00-19:00 CET".
    return ", ".join(f"{megawatts(kw)} MW {when.local()[11:-4]}" for when, kw in runs)


def results(stage: Stage, office: Side, auction: str) -> list[tuple[str, TimeSeries]]:
    """Return each bid in an auction with its trader's name, from the allocation results."""
    return [
        (name, series)
        for name in TRADERS
        for document in stage.mail(office, name, Kind.ALLOCATION_RESULT)
        for series in document.series
        if series.auction == auction
    ]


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


def show_anomalies(stage: Stage) -> None:
    """Print the first cause in each trader's latest anomaly report from each TSO."""
    for side in stage.home, stage.abroad:
        for name in TRADERS:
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
