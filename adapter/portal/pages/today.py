"""A trader's first page: what is due, and what needs an answer."""

from aiohttp import web

from adapter.core.engine.records import Records
from adapter.core.engine.senders import Role
from adapter.core.market.model.sessions import SessionPhase
from adapter.core.market.parties import party_of
from adapter.core.market.rights.requests import TransferState
from adapter.core.values.calendar import DAY, Interval, day_of
from adapter.portal.visit import Visit, page
from adapter.service.views import accounts, agenda, portfolio
from adapter.service.views import matching as matching_view

# On a day with little to come, the list runs on into the next days.
GATES_AHEAD = 3
routes = web.RouteTableDef()


def _facts(records: Records, visit: Visit) -> dict[str, object]:
    who, now, today = visit.who, visit.now, visit.today
    party = party_of(records, who.party)
    gates = [one for one in agenda.agenda(records, now) if party.trades_on(one.border)]
    coming = [one for one in gates if now < one.at][:GATES_AHEAD]
    days = [today + DAY * n for n in range(agenda.DAYS_AHEAD + 1)]
    pairs = [pair for day in days for pair in matching_view.pairs(records, who, day)]
    ahead = portfolio.days_between(today, today + DAY * (portfolio.MAX_DAYS - 1))
    return {
        "party": party,
        "gates": [one for one in gates if day_of(one.at) == today or one in coming],
        "next_gate": coming[0] if coming else None,
        "mismatched": [
            one for one in pairs if one.mismatches and one.session.phase is SessionPhase.CORRECTING
        ],
        "curtailed": [one for one in pairs if one.cuts],
        "rights_cut": {one.trade.cai: one for one in pairs if one.right_cuts}.values(),
        "schedules": [one for one in pairs if one.session.day <= today + DAY],
        "offers": [
            one
            for one in portfolio.transfers(records, who, ahead)
            if one["state"] == TransferState.OFFERED and one["transferee"] == who.party
        ],
        "overdue": [i for i in accounts.invoices(records, who, who.party, today) if i["overdue"]],
        "rights": portfolio.rights(records, who, Interval.of_day(today + DAY)),
        "nominated": {
            one.trade.cai for one in pairs if one.session.day == today + DAY and one.series
        },
    }


@routes.get("/today")
@page(Role.TRADER)
async def today(visit: Visit) -> web.Response:
    return visit.render("today", 200, **await visit.node.view(_facts, visit))
