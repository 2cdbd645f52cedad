"""A trader's home page: its position, the coming deadlines, and whatever needs its attention."""

from datetime import date

from aiohttp import web

from adapter.core.engine.records import Records
from adapter.core.engine.senders import Role
from adapter.core.market.explanation.position import position_of
from adapter.core.market.parties import party_of
from adapter.core.market.rights.requests import TransferState
from adapter.core.values.calendar import DAY, day_of
from adapter.core.values.position import Position
from adapter.portal.visit import Visit, page
from adapter.service.views import accounts, agenda, portfolio

# The page lists today's gates, and at least this many coming ones, even if they are on later days.
GATES_AHEAD = 3
routes = web.RouteTableDef()


def _day_of_interest(today: Position, tomorrow: Position) -> date:
    """Return tomorrow, unless the trader can still nominate for today or has trades only today."""
    is_open = any(step.is_open for trade in today.trades for step in trade.shown)
    return today.day if is_open or (today.trades and not tomorrow.trades) else tomorrow.day


def _page_values(records: Records, visit: Visit) -> dict[str, object]:
    """Return the values for the template today.html."""
    who, now, today = visit.who, visit.now, visit.today
    party = party_of(records, who.party)
    gates = agenda.agenda(records, now, party)
    coming = [gate for gate in gates if now < gate.at and not gate.intraday][:GATES_AHEAD]
    # The agenda has only each border's next intraday deadlines, so all of them are listed.
    listed = [gate for gate in gates if day_of(gate.at) == today or gate.intraday or gate in coming]
    days = [today + DAY * n for n in range(agenda.DAYS_AHEAD + 1)]
    positions = {day: position_of(records, who.party, day, now) for day in days}
    shown_day = visit.day(_day_of_interest(positions[today], positions[today + DAY]))
    ahead = portfolio.days_between(today, today + DAY * (portfolio.MAX_DAYS - 1))
    return {
        "party": party,
        "gates": listed,
        "next_gate": next((gate for gate in listed if now < gate.at), None),
        "position": positions.get(shown_day) or position_of(records, who.party, shown_day, now),
        # The notices are about all the coming days, whichever day's position is shown.
        "coming": list(positions.values()),
        "offers": [
            transfer
            for transfer in portfolio.transfers(records, who, ahead)
            if transfer["state"] == TransferState.OFFERED and transfer["transferee"] == who.party
        ],
        "overdue": accounts.overdue_invoices(records, who, today),
    }


@routes.get("/today")
@page(Role.TRADER)
async def today(visit: Visit) -> web.Response:
    return visit.render("today", 200, **await visit.node.view(_page_values, visit))
