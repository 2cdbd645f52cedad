"""A border's day by time step and direction, for those who run or oversee the node."""

from datetime import date

from adapter.core.ground.calendar import Interval
from adapter.core.machinery.records import Records
from adapter.core.machinery.setup import setup_of
from adapter.core.market.explanation.flows import figures
from adapter.service.callers.tokens import Principal
from adapter.service.disputes.archive import OVERSEERS


def flows(records: Records, who: Principal, name: str, day: date) -> dict[str, object]:
    """`net` is what is confirmed in a direction, less what is confirmed against it."""
    who.require(*OVERSEERS)
    border, whole = setup_of(records).border(name), Interval.of_day(day)
    found = {way: figures(records, border, way, day)._asdict() for way in border.directions}
    for way, own in found.items():
        along, against = own["confirmed"], found[border.opposite(way)]["confirmed"]
        own["net"] = None if along is None else along - against
    step = min(mw.step_minutes for own in found.values() for mw in own.values() if mw is not None)
    rows = [
        {"start": when.start, "end": when.end, "direction": way.name}
        | {figure: None if mw is None else mw.at(when.start) for figure, mw in own.items()}
        for when in whole.split(step)
        for way, own in found.items()
    ]
    return {"border": border.name, "day": day, "step_minutes": step, "flows": rows}
