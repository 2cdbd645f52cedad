"""The server side of IEC 62325-504: the operations List, Get, Put and Query at one address.

The verb "create" means Put. With the verb "get", the request's noun selects the operation. A
message's *code* is its journal entry's number. Strings such as "HAND-001" are the standard's error
codes.
"""

import asyncio
import re
from collections.abc import Callable
from datetime import datetime

from aiohttp import web
from sqlalchemy import Connection

from adapter.archive.entry import Entry, EntryKind, Outcome, Way, exact_time
from adapter.channels.http.arrival import arrival_time
from adapter.channels.http.common import TooSlow, Unauthenticated, read_body
from adapter.channels.soap import iec_list
from adapter.channels.soap.envelopes import Call, Service, SoapFault, elements
from adapter.channels.soap.iec_messages import LISTS, Payload, fault_detail, payload_of, response
from adapter.channels.soap.iec_requests import Request, parse_request
from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import BadSignature, BadWrapping, Failure, Unknown
from adapter.service.callers.tokens import Principal
from adapter.service.deciding.results import Answer
from adapter.service.delivery import fetching
from adapter.service.disputes import archive
from adapter.service.errors import Forbidden, Throttled, Unavailable
from adapter.service.node import size_limit
from adapter.store import journal, search
from adapter.store.inbox import IEC_504

PATH = "/ws/iec62325-504"
routes = web.RouteTableDef()
# A Put is journaled as it came and parsed by a worker process. So that the daemon need not parse
# it too, its verb is looked for with a regular expression in the start of the request.
_HEAD_BYTES = 1 << 16
# Matches `<msg:Verb>create<`, with any prefix or attributes, and captures the verb.
_VERB = re.compile(rb"<(?:[\w.-]{1,40}:)?Verb(?:\s[^<>]{0,200})?>\s*(\w+)\s*<")
_CODES: dict[type[Exception], str] = {
    Unauthenticated: "HAND-001",
    Forbidden: "HAND-003",
    TooSlow: "HAND-004",
    BadSignature: "HAND-007",
    Throttled: "PUT-016",
    Unavailable: "HAND-022",
    Failure: "HAND-022",
}


async def _serve(call: Call, who: Principal) -> web.Response:
    """Route a request to its operation, and return the reply."""
    body = await read_body(call.request, size_limit(who))
    arrived_at = arrival_time(call.request)
    # Dropping zero bytes lets the pattern match UTF-16 too.
    verb = _VERB.search(body[:_HEAD_BYTES].replace(b"\0", b""))
    call.detect_version(body)
    if verb and verb[1] == b"create":
        return await _put(call, who, body, arrived_at)
    request = await call.read(body, parse_request)
    # The pattern can miss a Put, such as one whose verb comes after the first `_HEAD_BYTES`.
    if request.verb == "create":
        return await _put(call, who, body, arrived_at)
    service = _SERVICES.get(request.noun) if request.verb == "get" else None
    if service is None:
        raise SoapFault(
            "HAND-005",
            f"There is no service for the verb {request.verb[:20]} and the noun "
            f"{request.noun[:60]}; expected create, or get with {', '.join(_SERVICES)}.",
        )
    return call.reply(await service(call, who, request))


async def _signed_response(
    call: Call, make: Callable[[], Payload | None], ok: bool = True
) -> bytes:
    """Build and sign a ResponseMessage around the payload from `make`, off the event loop.

    The message's result is OK or FAILED, as `ok` says. Its noun is the payload's, or else `Any`.
    There is no payload when a party puts an acknowledgement, which is not acknowledged in turn.
    """
    node = call.node
    async with node.allowance.query_slot():
        return await asyncio.to_thread(
            lambda: response(make(), node.clock.now(), node.keys, ok, noun="Any")
        )


async def _put(
    call: Call, who: Principal, body: bytes, arrived_at: datetime | None
) -> web.Response:
    """Hand the whole request to the node as a document, and reply with its acknowledgement."""
    node = call.node
    answer = await node.receive(who, body, IEC_504, arrived_at=arrived_at)
    _require_no_fault(answer)
    # A repeated document gets the number and acknowledgement of the original, which is its `cause`.
    number = answer.entry.cause if answer.entry.outcome is Outcome.REPEAT else answer.entry.number
    sent = await node.read(journal.answer_to, number)

    def acknowledgement() -> Payload | None:
        return payload_of(sent, answer.acknowledgement) if sent else None

    reply = call.reply(await _signed_response(call, acknowledgement, answer.accepted))
    reply.headers["Tieline-Entry"] = str(number)
    return reply


def _require_no_fault(answer: Answer) -> None:
    """Raise a SOAP fault if the Put was refused for its size, signature, wrapping or sender.

    A failure of the node is a SOAP fault too. In all these cases the Put is still journaled, and
    acknowledged in the mailbox. Any other rejection is answered with its acknowledgement.
    """
    refusal, entry = answer.refusal, answer.entry
    if refusal is None:
        return
    cause = f"{refusal} (Entry {entry.number}.)"
    if entry.kind is EntryKind.OVERSIZE:
        raise SoapFault("PUT-018", cause)
    if isinstance(refusal, BadSignature | BadWrapping | Failure):
        raise SoapFault(_CODES.get(type(refusal), "HAND-002"), cause)
    if refusal.reasons[0].code == ReasonCode.SENDER:
        raise SoapFault("PUT-008", cause)


async def _list(call: Call, who: Principal, request: Request) -> bytes:
    node = call.node
    listed = await node.read(iec_list.message_list, who.party, node.settings.node.eic, request)
    return response(listed, node.clock.now(), keys=None)  # A list is not signed.


def _find_by_id(
    connection: Connection, party: str, document_id: str, version: int | None
) -> Entry | None:
    """Return the latest document with this id and version that was sent to the party, or None."""
    filters = [search.of_party(party, [Way.OUT]), search.of_document(document_id)]
    if version is not None:
        # A document that has no revision counts as version 1.
        filters.append(search.where(lambda entry: (entry.revision or 1) == version))
    span: range | None = search.ALL_ENTRIES
    # A search may stop early without a result. `page.next` then says after which entry to go on.
    while span:
        page = search.find(connection, filters, span, limit=1, newest=True)
        if page.entries:
            return page.entries[0]
        span = search.remaining_span(span, page.next, newest=True) if page.next else None
    return None


async def _get(call: Call, who: Principal, request: Request) -> bytes:
    """Return one message, chosen by its code or by its id and version.

    `Queue=NEXT` chooses the oldest message that the party has not yet fetched by `Queue=NEXT`.
    """
    node, parameters = call.node, request.parameters
    request.allow_only("GET-012", "Code", "MessageIdentification", "MessageVersion", "Queue")
    selectors = parameters.keys() & {"Code", "MessageIdentification", "Queue"}
    version_without_id = (
        "MessageVersion" in parameters and "MessageIdentification" not in parameters
    )
    if len(selectors) != 1 or version_without_id:
        raise SoapFault(
            "GET-003", "Give Code; or MessageIdentification and MessageVersion; or Queue."
        )
    number = request.whole_number("Code", negative_code="GET-001", malformed_code="GET-002")
    if "Queue" in parameters:
        if parameters["Queue"] != "NEXT":
            raise SoapFault("GET-017", f"Queue is {parameters['Queue'][:40]!r}; expected NEXT.")
        async with node.allowance.query_slot():
            found = await node.write(fetching.take_next, who.party)
    elif number is None:
        version = request.whole_number(
            "MessageVersion", negative_code="GET-019", malformed_code="GET-019"
        )
        found = await node.read(
            _find_by_id, who.party, parameters["MessageIdentification"][:200], version
        )
    else:
        found = await node.read(journal.get, number)
    # Three cases get the same fault: the entry is missing; it is an event, such as a gate, rather
    # than a message; or it is hidden from the caller, in which case `archive.fetch` raises Unknown.
    try:
        if found is None or found.direction is Way.EVENT:
            raise Unknown("")
        entry, body, _ = await archive.fetch(node, who, found.number)
    except Unknown:
        raise SoapFault("GET-006", "There is no such message for you.") from None
    return await _signed_response(call, lambda: payload_of(entry, body))


def _parameters(values: dict[str, object]) -> str:
    pairs = (elements(name=name, value=value) for name, value in values.items())
    return "".join(f"<Parameter>{pair}</Parameter>" for pair in pairs)


async def _query(call: Call, who: Principal, request: Request) -> bytes:
    """Answer a Query for the server's time, its limits, or the list of what can be queried."""
    answers: dict[str, dict[str, object]] = {
        "serverTimestamp": {"serverTimestamp": exact_time(call.node.clock.now())},
        "parameterLimits": {
            "MaxNumMessagesInListResponse": iec_list.MAX_MESSAGES,
            "MaxApplicationTimeIntervalInDaysInListRequest": iec_list.MAX_DAYS,
            "MaxServerTimeIntervalInDaysInListRequest": iec_list.MAX_DAYS,
            "MaxPayloadSizeInMBInPutRequest": size_limit(who) >> 20,
        },
    }
    # This answer names all data types, itself included, as parameters without a value.
    answers["listOfDataTypes"] = dict.fromkeys([*answers, "listOfDataTypes"])
    if not (wanted := request.parameters.get("DataType")):
        raise SoapFault("QRY-001", f"Give DataType: {', '.join(answers)}.")
    if wanted not in answers:
        raise SoapFault("QRY-002", f"DataType is {wanted[:60]!r}; expected {', '.join(answers)}.")
    request.allow_only("QRY-011", "DataType")
    asked = f"<RequestParameters>{_parameters({'DataType': wanted})}</RequestParameters>"
    found = f"<ParameterList>{_parameters(answers[wanted])}</ParameterList>"
    payload = Payload("QueryData", f'<QueryData xmlns="{LISTS}">{asked}{found}</QueryData>')
    return await _signed_response(call, lambda: payload)


# The operations for the verb "get", by noun.
_SERVICES = {"MessageList": _list, "Any": _get, "QueryData": _query}


def _fault(call: Call, error: Exception, status: int) -> web.Response:
    """Return the SOAP fault for an error, with the standard's error code.

    A SOAP fault blames either the sender or the receiver. Ours always blame the receiver: blaming
    the sender means HTTP status 400, and the most common client does not read such a reply.
    """
    known = (code for kind, code in _CODES.items() if isinstance(error, kind))
    code = error.code if isinstance(error, SoapFault) else next(known, "HAND-002")
    return call.fault(str(error), fault_detail(code, str(error)), blame_sender=False, status=status)


routes.post(PATH)(Service(_serve, _fault).handler())


@routes.get(PATH)
async def get_service(request: web.Request) -> web.Response:
    """Answer an HTTP GET, as from a browser, with a fault that says how to use the service."""
    cause = "This is a service of IEC 62325-504. Post to it, by the standard's own WSDL."
    response = _fault(Call(request), SoapFault("HAND-004", cause), 405)
    response.headers["Allow"] = "POST"
    return response
