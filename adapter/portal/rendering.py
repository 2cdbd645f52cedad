"""The templates' environment. Every value is escaped, and no template marks one as safe."""

from functools import cache
from urllib.parse import urlencode

from jinja2 import Environment, PackageLoader, StrictUndefined

from adapter.core.ground.calendar import DAY, Interval, local
from adapter.core.ground.series import euros
from adapter.portal import assets, wording
from adapter.service.disputes import narration


def link(path: str, **parameters: object) -> str:
    given = {name: value for name, value in parameters.items() if value not in (None, "")}
    return f"{path}?{urlencode(given, errors='replace')}" if given else path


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
    pages.globals.update(link=link, asset=assets.address, DAY=DAY, Interval=Interval)
    pages.filters.update(
        clock=wording.clock,
        countdown=wording.countdown,
        entry_title=narration.title,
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
    )
    return pages
