"""The Jinja environment. Every value is escaped, and no template marks a value as safe."""

from functools import cache

from jinja2 import Environment, PackageLoader, StrictUndefined

from adapter.core.values.calendar import DAY, Interval, local
from adapter.core.values.series import euros
from adapter.portal import assets, charts, titles, wording
from adapter.portal.alarm_links import alarm_link
from adapter.portal.wording import link
from adapter.service.disputes import narration


@cache
def environment() -> Environment:
    jinja = Environment(
        loader=PackageLoader("adapter.portal"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    jinja.globals.update(
        link=link,
        asset=assets.asset_url,
        DAY=DAY,
        Interval=Interval,
        alarm_link=alarm_link,
        TYPES=titles.TYPES,
        PROCESSES=titles.PROCESSES,
    )
    jinja.filters.update(
        clock=wording.clock,
        countdown=wording.countdown,
        entry_title=titles.title,
        with_field_labels=wording.with_field_labels,
        flow_chart=charts.flows,
        hours=wording.hours,
        kind_of=titles.kind_of,
        mwh=wording.mwh,
        with_party_names=wording.with_party_names,
        euros=euros,
        exact=narration.exact_local,
        value_range=wording.value_range,
        readable=wording.readable,
        label=wording.label,
        local=local,
        long_day=wording.long_day,
        number=wording.number,
        span=wording.span,
        step=wording.step,
        to_the_second=wording.to_the_second,
        with_period=wording.with_period,
    )
    return jinja
