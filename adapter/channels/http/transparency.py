"""Public results, served with the query parameters of the ENTSO-E Transparency Platform's API."""

import re
from datetime import UTC, datetime

from aiohttp import web

from adapter.archive.entry import XML
from adapter.channels.http.common import BadRequest, node_of
from adapter.core.values.calendar import DAY, HOUR, YEARS, Interval
from adapter.core.values.codes import Contract
from adapter.service.public import transparency
from adapter.service.public.transparency import BUSINESS_TYPES, TransparencyQuery
from adapter.store.records import StoredRecords

# Clients ask for a year at a time, and some add a day at each end.
MAX_DAYS = 370
_SEQUENCE = "classificationSequence_AttributeInstanceComponent.position"
routes = web.RouteTableDef()


def _instant(query: dict[str, str], name: str) -> datetime:
    text = query.get(name.lower(), "")
    try:
        if re.fullmatch("[0-9]{12}", text) and int(text[:4]) in YEARS:
            return datetime.strptime(text, "%Y%m%d%H%M").replace(tzinfo=UTC)
    except ValueError:
        pass
    raise BadRequest(f"{name}: expected a UTC time as yyyyMMddHHmm.")


def _parse_query(request: web.Request) -> TransparencyQuery:
    """Parse the query parameters, ignoring case, and widen the period to whole hours."""
    query = {name.lower(): value.strip().upper() for name, value in request.query.items()}
    type_ = query.get("documenttype", "")
    if type_ not in BUSINESS_TYPES:
        raise BadRequest(f"documentType: expected one of {', '.join(BUSINESS_TYPES)}.")
    # BUSINESS_TYPES lists those that are served for each document type. The first is the default.
    business = query.get("businesstype", BUSINESS_TYPES[type_][0])
    if business not in BUSINESS_TYPES[type_]:
        raise BadRequest(
            f"businessType: with {type_}, expected {' or '.join(BUSINESS_TYPES[type_])}."
        )
    if not (query.get("in_domain") and query.get("out_domain")):
        raise BadRequest("Expected in_Domain and out_Domain.")
    start, end = _instant(query, "periodStart"), _instant(query, "periodEnd")
    if not start < end <= start + DAY * MAX_DAYS:
        raise BadRequest(f"periodEnd: expected a time after periodStart, by up to {MAX_DAYS} days.")
    end_rounded_up = end.replace(minute=0) + HOUR if end.minute else end
    hours = Interval(start.replace(minute=0), end_rounded_up)
    areas = query["out_domain"], query["in_domain"]
    contract = query.get("contract_marketagreement.type", "")
    sequence = query.get(_SEQUENCE.lower(), "")
    # It tells only intraday rounds apart, and other queries ignore it.
    if contract == Contract.INTRADAY and sequence and not re.fullmatch("[1-9][0-9]?", sequence):
        raise BadRequest(f"{_SEQUENCE}: expected the number of a round, such as 1.")
    number = int(sequence) if contract == Contract.INTRADAY and sequence else None
    return TransparencyQuery(type_, business, *areas, hours, contract, number)


@routes.get("/api")
async def get_public_results(request: web.Request) -> web.Response:
    node = node_of(request)

    def reply(records: StoredRecords) -> tuple[int, bytes]:
        try:
            status = 200
            document = transparency.answer_query(records, _parse_query(request), node.clock.now())
        except BadRequest as error:
            # Like the Transparency Platform, report the error in an acknowledgement document.
            status, document = (
                400,
                transparency.error_document(records, str(error), node.clock.now()),
            )
        return status, node.message_io.codec.write(document)

    status, body = await node.view(reply)
    return web.Response(body=body, status=status, content_type=XML)
