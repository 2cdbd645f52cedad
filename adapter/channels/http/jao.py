"""Public auction results, served under the routes of the Joint Allocation Office's (JAO) API.

Clients written for JAO work unchanged. Their header AUTH_API_KEY is ignored. JAO calls a
direction of a border a *corridor*.
"""

from collections.abc import Awaitable, Callable
from datetime import UTC, datetime, timedelta

from aiohttp import web
from aiohttp.typedefs import Handler

from adapter.channels.http.common import BadRequest, json_reply, node_of
from adapter.channels.http.replies.node import JaoError
from adapter.core.market.model.auctions import Horizon
from adapter.core.values.calendar import DAY, YEARS, Interval
from adapter.service.node import Node
from adapter.service.public import jao

# The longest period, in days, that a request may cover: for short-term auctions, and otherwise.
MAX_DAILY_DAYS, MAX_DAYS = 62, 732
Query = dict[str, str]
Listing = Callable[[Node, Query], Awaitable[list[jao.Row]]]
routes = web.RouteTableDef()


def _route(listing: Listing) -> Handler:
    """Serve the decorated function at /OWSMP/<its name>, so the function must not be renamed.

    As in JAO's API, an empty result is answered with the status 400.
    """

    async def handle(request: web.Request) -> web.Response:
        query = {name.lower(): value.strip()[:100] for name, value in request.query.items()}
        try:
            if rows := await listing(node_of(request), query):
                return json_reply(rows)
            message = "No Data found"
        except BadRequest as error:
            message = str(error)
        return json_reply(JaoError(400, message), 400)

    routes.get(f"/OWSMP/{listing.__name__}")(handle)
    return handle


def _instant(query: Query, name: str) -> datetime:
    """Parse the parameter `name` as a UTC date or time, in JAO's notation."""
    for pattern in "%Y-%m-%d", "%Y-%m-%d-%H:%M:%S":
        try:
            when = datetime.strptime(query.get(name, ""), pattern).replace(tzinfo=UTC)
        except ValueError:
            continue
        if when.year in YEARS:
            return when
    raise BadRequest(f"{name}: expected yyyy-MM-dd or yyyy-MM-dd-HH:mm:ss, in UTC.")


def _window(query: Query, max_days: int, now: datetime) -> Interval:
    """Return the period from `fromdate` to `todate` inclusive.

    If one of them is missing, it is `max_days` from the other. If both are, each is that far from
    `now`.
    """
    longest = DAY * max_days
    start, end = (
        _instant(query, key) if query.get(key) else None for key in ("fromdate", "todate")
    )
    start, end = start or (end or now) - longest, end or (start or now) + longest
    if query.get("fromdate") and not start <= end <= start + longest:
        raise BadRequest(f"todate: expected a time from fromdate on, by up to {max_days} days.")
    # An interval excludes its end, so a second is added to include `todate`.
    return Interval(start, end + timedelta(seconds=1))


@_route
async def getcorridors(node: Node, _: Query) -> list[jao.Row]:
    return [{"value": name} for name in await node.view(jao.corridors)]


@_route
async def gethorizons(node: Node, _: Query) -> list[jao.Row]:
    return [{"value": name} for name in await node.view(jao.horizons)]


@_route
async def getauctions(node: Node, query: Query) -> list[jao.Row]:
    if not (horizon := jao.HORIZONS.get(query.get("horizon", "").capitalize())):
        raise BadRequest(f"horizon: expected one of {', '.join(jao.HORIZONS)}.")
    if (shadow := query.get("shadow", "0").lower()) not in ("0", "1", "false", "true"):
        raise BadRequest("shadow: expected 0, 1, false or true.")
    now = node.clock.now()
    window = _window(query, MAX_DAYS if horizon.is_long_term else MAX_DAILY_DAYS, now)
    if horizon is Horizon.YEARLY and not query.get("todate"):
        # Clients ask for a year by 1 January, 00:00 UTC, but the market's year begins an hour
        # earlier, at midnight CET. A day's margin brings that start into the window.
        window = Interval(window.start - DAY, window.end)
    if shadow in ("1", "true"):
        if horizon is not Horizon.DAILY:
            return []
        horizon = Horizon.SHADOW
    corridor = query.get("corridor", "").upper()
    return await node.view(jao.auctions, corridor, horizon, window, now)


@_route
async def getbids(node: Node, query: Query) -> list[jao.Row]:
    return await node.view(jao.bids, query.get("auctionid", "").upper())


@_route
async def getcurtailment(node: Node, query: Query) -> list[jao.Row]:
    window = _window(query, MAX_DAYS, node.clock.now())
    if len(query.get("todate", "")) == len("yyyy-MM-dd"):
        # A `todate` without a time means the whole of that day, of which `_window` has included
        # only the first second.
        window = Interval(window.start, window.end + DAY - timedelta(seconds=1))
    return await node.view(jao.curtailments, query.get("corridor", "").upper(), window)
