"""Builders for intraday documents, in which a day's MW are given as {index of the step: MW}."""

from itertools import count

from msgspec.structs import replace

from adapter.core.market.model.rights import Right
from adapter.core.values.codes import Kind
from adapter.core.values.series import mw_bands
from adapter.service.config.rulebooks import shipped_rulebooks
from tests.support.market import (
    EXPORT,
    HR,
    HU,
    TUESDAY,
    X,
    bids,
    cai_for,
    capacity,
    line,
    neighbour_schedule,
    nomination,
    span,
)

CONTINUOUS, ROUNDS = "intraday-continuous", "intraday-auctions"
AUCTION = "HU-HR-I-20270112"
_SERIAL = count(1)


def rulebook(folder, name=CONTINUOUS, **settings):
    """Write a shipped rulebook with other values for some settings, and return its path."""
    lines = shipped_rulebooks()[name].read_text().splitlines()
    for setting, value in settings.items():
        assert any(text.startswith(f"{setting} =") for text in lines), setting
        lines = [
            f"{setting} = {value}" if text.startswith(f"{setting} =") else text for text in lines
        ]
    path = folder / "own.toml"
    path.write_text("\n".join(lines))
    return str(path)


def whole_day(values, day=TUESDAY, step=60):
    return [values.get(n, 0) for n in range(span(day).minutes // step)]


def by_step(series, day=TUESDAY, step=60):
    """Return the steps in which a series has MW, whichever part of the day it covers."""
    return {n: mw for n, mw in enumerate(mw_bands(series).steps(span(day), step)) if mw}


def stated(mw, period=TUESDAY, **options):
    """Return a capacity document under the intraday process."""
    return replace(capacity(mw, period, **options), id=f"C{next(_SERIAL)}", process="A49")


def request(party, *series, auction=AUCTION, day=TUESDAY, step=60, price=0, **options):
    offers = [(whole_day(values, day, step), price) for values in series]
    options.setdefault("id", f"R{next(_SERIAL)}")
    return bids(party, *offers, auction=auction, period=day, **options)


def trade(party, values, partner=X, auction=AUCTION, day=TUESDAY, step=60, id="1", way=EXPORT):
    """Return a series under the CAI that the party has in the auction."""
    mw = whole_day(values, day, step)
    return line(id, party, partner, cai_for(auction, party), mw, day, way, contract="A07")


def nominate(party, *lines, process="A19", **options):
    return nomination(party, *lines, process=process, id="ID", **options)


def from_neighbour(node, revision, *lines, process="A19", **options):
    return neighbour_schedule(
        node.now, *lines, process=process, revision=revision, id="CAS", **options
    )


def abroad(party, *lines, **options):
    return nominate(party, *lines, to=HR, **options)


def held(node, party, auction=AUCTION, day=TUESDAY, step=60):
    right = node.get(Right, cai_for(auction, party))
    return {n: mw for n, mw in enumerate(right.mw.steps(span(day), step)) if mw} if right else {}


def firm(node, party, day=TUESDAY, step=60):
    """Return the MW of the intraday series in the party's last final confirmation, by its id."""
    finals = node.mail(party, Kind.CONFIRMATION, "A08")
    series = finals[-1].series if finals else ()
    return {one.id: by_step(one, day, step) for one in series if one.contract == "A07"}


def finalised(node, day=TUESDAY, step=60):
    """Return the MW from HU to HR in the operator's last finalised schedule of the day."""
    documents = [
        one for one in node.mail(node.eic, Kind.SCHEDULE, "A09") if one.interval == span(day)
    ]
    (export,) = (series for series in documents[-1].series if series.out_area == HU.area)
    return by_step(export, day, step)


def loud(node):
    """Return the alarms, except for those about the days and directions left without capacity."""
    return [name for name in node.alarms() if not name.startswith("capacity/")]
