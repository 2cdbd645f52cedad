"""Routes for traders' balances and statements, congestion income, and importing payments."""

import asyncio

from aiohttp import web

from adapter.accounting import statements
from adapter.channels.http.arrival import arrival_time
from adapter.channels.http.common import (
    caller,
    idempotency_key,
    json_reply,
    month_parameter,
    node_of,
    read_body,
)
from adapter.core.engine.senders import Role
from adapter.core.market.settlement.payments import ImportPayments
from adapter.core.values.calendar import day_of
from adapter.service.views import accounts

routes = web.RouteTableDef()


@routes.get("/api/v1/accounts")
async def get_balances(request: web.Request) -> web.Response:
    node, who = node_of(request), caller(request)
    return json_reply(
        {"accounts": await node.view(accounts.balances, who, day_of(node.clock.now()))}
    )


@routes.get("/api/v1/accounts/{eic}")
async def get_statement(request: web.Request) -> web.Response:
    node, who = node_of(request), caller(request)
    month = month_parameter(request) if "month" in request.query else None
    eic, today = request.match_info["eic"], day_of(node.clock.now())
    return json_reply(await node.view(accounts.statement, who, eic, today, month))


@routes.get("/api/v1/income")
async def get_income(request: web.Request) -> web.Response:
    who = caller(request)
    return json_reply(
        {"income": await node_of(request).view(accounts.income, who, month_parameter(request))}
    )


@routes.post("/api/v1/payments")
async def post_payments(request: web.Request) -> web.Response:
    """Import the payments in a bank statement."""
    operator = caller(request, Role.OPERATOR)
    body = await read_body(request, statements.MAX_BYTES)
    node, arrived_at = node_of(request), arrival_time(request)
    # Holding the watermark keeps later messages from being decided during the parsing. So the
    # import can still be stamped with its time of arrival.
    with node.holding_watermark(arrived_at):
        payments, left_out = await asyncio.to_thread(statements.read_statement, body)
    action = ImportPayments(payments=payments)
    answer = await node.act(operator, action, idempotency_key(request), arrived_at)
    return json_reply({"entry": answer.entry.number, "result": answer.result, "left_out": left_out})
