"""Pages for balances, invoices and statements, and for importing a bank's payments."""

import asyncio
from base64 import b64encode
from datetime import date
from typing import Any

from aiohttp import web

from adapter.accounting import statements
from adapter.core.engine.senders import Role
from adapter.core.market.settlement.payments import ImportPayments
from adapter.core.values.calendar import Interval, day_of
from adapter.core.values.faults import Refusal
from adapter.portal.confirmation import Proposal, preview_or_confirm
from adapter.portal.downloads import csv_download
from adapter.portal.forms import MAX_FORM_BYTES, decode_hidden_file
from adapter.portal.visit import Visit, page, reason_texts, redirect
from adapter.service.disputes.archive import OVERSEERS
from adapter.service.views import accounts

# The keys of a statement's line that follow its day in the CSV file, with their headings.
_STATEMENT_COLUMNS = {
    "title": "For",
    "text": "Detail",
    "cai": "CAI",
    "entry": "Entry",
    "mwh": "MWh",
    "amount_eur": "Amount EUR",
    "balance_eur": "Balance EUR",
}
routes = web.RouteTableDef()


async def _render_overview(visit: Visit, status: int = 200, **values: object) -> web.Response:
    month = visit.day(default=visit.today)  # Any day of a month stands for that month.
    balances = await visit.node.view(accounts.balances, visit.who, visit.today)
    income = await visit.node.view(accounts.income, visit.who, month)
    return visit.render("accounts", status, month=month, balances=balances, income=income, **values)


@routes.get("/accounts")
@page(Role.TRADER, *OVERSEERS)
async def overview(visit: Visit) -> web.Response:
    if visit.who.role is Role.TRADER:
        return redirect(f"/accounts/{visit.who.party}")
    return await _render_overview(visit)


async def _statement(visit: Visit) -> tuple[date, dict[str, Any]]:
    """Return a day of the month that is asked for, and the statement of that month."""
    month = visit.day(default=visit.today)
    return month, await visit.node.view(
        accounts.statement, visit.who, visit.path_part("eic"), visit.today, month
    )


@routes.get("/accounts/{eic}")
@page(Role.TRADER, *OVERSEERS)
async def account(visit: Visit) -> web.Response:
    month, statement = await _statement(visit)
    return visit.render("account", month=month, account=statement)


@routes.get("/accounts/{eic}/statement.csv")
@page(Role.TRADER, *OVERSEERS)
async def statement_csv(visit: Visit) -> web.Response:
    month, statement = await _statement(visit)
    during, gap = Interval.of_month(month), [""] * (len(_STATEMENT_COLUMNS) - 2)
    rows = [
        [during.first_day, "opening balance", *gap, statement["opening_eur"]],
        *(
            [day_of(line["posted"]), *(line[key] for key in _STATEMENT_COLUMNS)]
            for line in statement["lines"]
        ),
        [during.last_day, "closing balance", *gap, statement["closing_eur"]],
    ]
    name = f"statement-{statement['party']}-{month:%Y-%m}"
    return csv_download(name, ["Posted", *_STATEMENT_COLUMNS.values()], rows)


@routes.post("/accounts")
@page(Role.OPERATOR, max_bytes=statements.MAX_BYTES * 4 // 3 + MAX_FORM_BYTES, sends=True)
async def import_payments(visit: Visit) -> web.Response:
    """Preview the payments in an uploaded bank statement, or import them once confirmed.

    The confirmation form carries the file in a hidden field, as base64, which is a third larger.
    """
    files = visit.form.files
    try:
        body = files[0].content if files else decode_hidden_file(visit.param("content"))
        payments, left_out = await asyncio.to_thread(statements.read_statement, body)
        fields = {"content": b64encode(body).decode()}
        proposal = Proposal(ImportPayments(payments=payments), fields, left_out=left_out)
        return await preview_or_confirm(visit, proposal)
    except Refusal as refusal:
        return await _render_overview(visit, 422, problems=reason_texts(refusal))
