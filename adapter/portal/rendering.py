"""The templates' environment. Every value is escaped, and no template marks one as safe."""

from functools import cache

from jinja2 import Environment, PackageLoader, StrictUndefined

from adapter.core.values.calendar import DAY, Interval, local
from adapter.core.values.series import euros
from adapter.portal import assets, charts, titles, wording
from adapter.portal.cures import cure
from adapter.portal.links import link
from adapter.service.disputes import narration


@cache
def environment() -> Environment:
    pages = Environment(
        loader=PackageLoader("adapter.portal"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    pages.globals.update(
        link=link,
        asset=assets.address,
        DAY=DAY,
        Interval=Interval,
        cure=cure,
        TYPES=titles.TYPES,
        PROCESSES=titles.PROCESSES,
    )
    pages.filters.update(
        clock=wording.clock,
        countdown=wording.countdown,
        entry_title=titles.title,
        as_labelled=wording.as_labelled,
        flow_chart=charts.flows,
        hours=wording.hours,
        kind_of=titles.kind_of,
        mwh=wording.mwh,
        named=wording.named,
        euros=euros,
        exact=narration.exact_local,
        extremes=wording.extremes,
        fact=wording.fact,
        label=wording.label,
        local=local,
        long_day=wording.long_day,
        number=wording.number,
        span=wording.span,
        step=wording.step,
        to_the_second=wording.to_the_second,
        with_period=wording.with_period,
    )
    return pages
