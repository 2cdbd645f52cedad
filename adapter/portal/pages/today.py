"""A trader's home page: the coming deadlines, and whatever needs its attention."""

from aiohttp import web

from adapter.core.engine.records import Records
from adapter.core.engine.senders import Role
from adapter.core.market.parties import party_of
from adapter.core.market.rights.requests import TransferState
from adapter.core.values.calendar import DAY, Interval, day_of
from adapter.portal.visit import Visit, page
from adapter.service.views import accounts, agenda, portfolio
from adapter.service.views import matching as matching_view

# The page lists today's gates, and at least this many coming ones, even if they are on later days.
GATES_AHEAD = 3
routes = web.RouteTableDef()


def _page_values(records: Records, visit: Visit) -> dict[str, object]:
    """Return the values for the template today.html."""
    who, now, today = visit.who, visit.now, visit.today
    party = party_of(records, who.party)
    gates = [gate for gate in agenda.agenda(records, now) if party.trades_on(gate.border)]
    coming = [gate for gate in gates if now < gate.at and not gate.intraday][:GATES_AHEAD]
    # The agenda has only each border's next intraday deadlines, so all of them are listed.
    listed = [gate for gate in gates if day_of(gate.at) == today or gate.intraday or gate in coming]
    days = [today + DAY * n for n in range(agenda.DAYS_AHEAD + 1)]
    # Each pair is one of the trader's series with its counterpart across the border.
    pairs = [pair for day in days for pair in matching_view.series_pairs(records, who, day)]
    ahead = portfolio.days_between(today, today + DAY * (portfolio.MAX_DAYS - 1))
    return {
        "party": party,
        "gates": listed,
        "next_gate": next((gate for gate in listed if now < gate.at), None),
        "mismatched": [pair for pair in pairs if pair.needs_correction],
        # The intraday series that do not match in a window whose gate is still to come.
        "differing": [pair for pair in pairs if pair.differs_ahead and not pair.needs_correction],
        # The series whose confirmed values were curtailed, and one series for each curtailed right.
        "curtailed": [pair for pair in pairs if pair.cuts],
        "rights_cut": {pair.trade.cai: pair for pair in pairs if pair.right_cuts}.values(),
        "schedules": [pair for pair in pairs if pair.session.day <= today + DAY],
        "offers": [
            transfer
            for transfer in portfolio.transfers(records, who, ahead)
            if transfer["state"] == TransferState.OFFERED and transfer["transferee"] == who.party
        ],
        "overdue": [
            invoice
            for invoice in accounts.invoices(records, who, who.party, today)
            if invoice["overdue"]
        ],
        # Tomorrow's rights, and the CAIs among them that the trader has nominated. `pair.series` is
        # empty if only the partner has.
        "rights": portfolio.rights(records, who, Interval.of_day(today + DAY)),
        "nominated": {
            pair.trade.cai for pair in pairs if pair.session.day == today + DAY and pair.series
        },
    }


@routes.get("/today")
@page(Role.TRADER)
async def today(visit: Visit) -> web.Response:
    return visit.render("today", 200, **await visit.node.view(_page_values, visit))
