"""The Jinja environment. Every value is escaped, and no template marks a value as safe."""

from functools import cache

from jinja2 import Environment, PackageLoader, StrictUndefined

from adapter.core.values.calendar import DAY, Interval, local
from adapter.core.values.series import euros
from adapter.portal import assets, charts, formatting, titles
from adapter.portal.action_forms import session_fields
from adapter.portal.alarm_links import alarm_link
from adapter.portal.formatting import link
from adapter.portal.menu import menu_of
from adapter.portal.staleness import fingerprint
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
        menu_of=menu_of,
        session_fields=session_fields,
        TYPES=titles.TYPES,
        PROCESSES=titles.PROCESSES,
    )
    jinja.filters.update(
        clock=formatting.clock,
        countdown=formatting.countdown,
        entry_title=titles.title,
        fingerprint=fingerprint,
        with_field_labels=formatting.with_field_labels,
        flow_chart=charts.flows,
        hours=formatting.hours,
        position_chart=charts.net_position,
        trader_chart=charts.trader_position,
        offer_chart=charts.intraday_offer,
        time_of_day=formatting.time_of_day,
        kind_of=titles.kind_of,
        mwh=formatting.mwh,
        with_party_names=formatting.with_party_names,
        euros=euros,
        exact=narration.exact_local,
        value_range=formatting.value_range,
        readable=formatting.readable,
        label=formatting.label,
        local=local,
        long_day=formatting.long_day,
        number=formatting.number,
        span=formatting.span,
        step=formatting.step,
        to_the_second=formatting.to_the_second,
        with_period=formatting.with_period,
    )
    return jinja
