"""The demo's tables. Every figure in them is read from a document that a node sent."""

import click

from adapter.cli.demo.stage import TRADERS, Side, Stage
from adapter.cli.output import print_table
from adapter.core.values.codes import DocumentType, Kind, ReasonCode
from adapter.core.values.messages import Document, TimeSeries
from adapter.core.values.series import megawatts, stretches


def profile(series: TimeSeries) -> str:
    """A series' values, with their times if they vary."""
    (period,) = series.periods
    runs = list(stretches(period.interval, period.kw))
    if len(runs) == 1:
        return f"{megawatts(runs[0][1])} MW"
    return ", ".join(f"{megawatts(kw)} MW {when.local()[11:-4]}" for when, kw in runs)


def results(stage: Stage, office: Side, auction: str) -> list[tuple[str, TimeSeries]]:
    """Each trader's bids in an auction, as its allocation result states them."""
    return [
        (name, series)
        for name in TRADERS
        for document in stage.mail(office, name, Kind.ALLOCATION_RESULT)
        for series in document.series
        if series.auction == auction
    ]


def show_merit_order(stage: Stage, office: Side, auction: str) -> None:
    bids = [(name, series.periods[0]) for name, series in results(stage, office, auction)]
    bids.sort(key=lambda bid: (bid[1].second_price[0], bid[1].kw[0]), reverse=True)
    click.echo(f"\nMerit order of {auction}, first hour. The price is {bids[0][1].price[0]} EUR.")
    rows = (
        (n, p.second_price[0], megawatts(p.second_kw[0] or 0), megawatts(p.kw[0])) for n, p in bids
    )
    print_table(("Trader", "Bid EUR", "Bid MW", "Won MW"), rows)
    click.echo()


def show_anomalies(stage: Stage) -> None:
    for side in stage.home, stage.abroad:
        for name in TRADERS:
            for report in stage.mail(side, name, Kind.ANOMALY)[-1:]:
                cause = report.series[0].reasons[1]
                stage.say(
                    f"{name} at {side.zone.name}", f"anomaly report: {cause.code} {cause.text}"
                )


def show_confirmations(stage: Stage, heading: str = "Confirmed schedules") -> None:
    rows = []
    for name in TRADERS:
        for side in stage.home, stage.abroad:
            finals = stage.mail(side, name, Kind.CONFIRMATION, DocumentType.FINAL_CONFIRMATION)
            latest: dict[str, Document] = {final.source_document: final for final in finals}
            for series in (one for final in latest.values() for one in final.series):
                causes = [
                    r.code
                    for r in series.reasons
                    if r.code not in (ReasonCode.MODIFIED, ReasonCode.DECREASED)
                ]
                rows.append((name, side.zone.name, series.cai, profile(series), " ".join(causes)))
    click.echo(f"\n{heading}, as each TSO states them:")
    print_table(("Trader", "TSO", "CAI", "Confirmed", "Reason"), rows)
    click.echo()
