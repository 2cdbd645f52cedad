"""The table of API routes from which the OpenAPI description is made.

It says what each route is for, who may call it, and what goes in and out. It enforces nothing, but
tests check it against the application's real routes and replies.
"""

from datetime import datetime
from typing import NamedTuple

from adapter.archive.entry import CSV, XLSX, XML, ZIP
from adapter.archive.forks import HeadWithForks
from adapter.archive.proofs import Receipt
from adapter.channels.http.deliveries import Resending
from adapter.channels.http.drafts import OneBid, TradeNomination
from adapter.channels.http.intraday import CapacityRequest, HoursNomination
from adapter.channels.http.market import ClockMove
from adapter.channels.http.parties import Enrolment
from adapter.channels.http.replies import jao, market, money, node, parties
from adapter.channels.http.replies.actions import RecordedPayments, carried_out, reply_to
from adapter.channels.http.rights import Disposal, TransferAnswer
from adapter.channels.http.schemas import OneOf, Shape
from adapter.channels.http.users import Disabled, NewPassword, NewUser
from adapter.core.market.auctions.actions import AnnounceFallback
from adapter.core.market.complaints import FileComplaint
from adapter.core.market.explanation.findings import Finding
from adapter.core.market.parties import Party, RegisterParty
from adapter.core.market.signing import SetCertificates, SetEnvelope
from adapter.core.market.standing_orders import SetDefaultBid, SetDefaultNomination
from adapter.core.values.messages import Reason
from adapter.core.values.position import Position
from adapter.documents.review.local_table import View
from adapter.payloads import Draft, Grants, ListedEntry, MailPage
from adapter.service.callers.tokens import Token
from adapter.service.deciding.reply_formats import Profile
from adapter.service.delivery.deliveries import CHOICES, Choice, Delivery
from adapter.service.delivery.invitations import Acceptance
from adapter.service.delivery.push_targets import PushTarget
from adapter.service.disputes import explain, search
from adapter.service.drafting.dry_run import DryRunResult
from adapter.service.views.alarms import Acknowledging, StandingAlarm
from adapter.service.views.intraday import UnusedByTrader
from adapter.service.views.intraday_windows import WindowState
from adapter.service.views.market import Milestone

ANYONE: tuple[str, ...] = ()
OPERATOR, TRADER = ("operator",), ("trader",)
OVERSEERS = ("operator", "auditor")
SENDERS = ("trader", "tso", "allocator", "operator")
PARTIES = (*SENDERS, "auditor")
ANY_FILE = "application/octet-stream"


class Failure(NamedTuple):
    """A reply of one route that is not the usual `ErrorReply`."""

    status: int
    meaning: str
    reply: Shape


class Operation(NamedTuple):
    """The description of one route. A path without a leading slash is under /api/v1."""

    method: str
    path: str
    # The roles that may call the route. Empty means that no token is needed.
    roles: tuple[str, ...]
    summary: str
    # The body of a successful reply: its shape if it is JSON, or else its media type. A tuple has
    # several, among which the request chooses.
    reply: Shape
    # The query parameters: either names separated by spaces, with `!` after the required ones,
    # or a struct whose fields are the parameters.
    query: str | type = ""
    # The request's body: a struct if it is JSON, or else its media type.
    body: type | str | None = None
    # Fields of that struct which come from the path or the caller's token, and not from the body.
    supplied: tuple[str, ...] = ()
    # The HTTP status of a successful reply.
    status: int = 200
    failures: tuple[Failure, ...] = ()


# Abbreviations for the table: the class, two paths, and the query parameters that choose days.
_O = Operation
_EIC, _ENTRY = "parties/{eic}", "archive/{entry}"
_DAYS = "day from to"
_NOT_READY = (Failure(503, "It does not take messages", node.Readiness),)
_AS_JAO = (Failure(400, "Malformed, or nothing was found", node.JaoError),)
_NOT_ACCEPTED = (
    Failure(422, "Rejected, with an acknowledgement if it was journaled", (XML, node.ErrorReply)),
    Failure(500, "The node failed on it", (XML, node.ErrorReply)),
)
_DEFAULT_BID = {"direction": str}
_PUSHED_TO = {"url": str | None}


def _target_reply(choice: Choice) -> Shape:
    """Return the shape of a channel's new target. Of one that holds a secret, only the URL is."""
    if issubclass(choice.target, PushTarget):
        return {"party": str} | _PUSHED_TO
    return {"party": str, choice.channel.name: choice.target | None}


# fmt: off
OPERATIONS = (
    _O("GET", "/healthz", ANYONE, "Whether the node takes messages", node.Readiness,
       failures=_NOT_READY),
    _O("GET", "/readyz", ANYONE, "The same as /healthz", node.Readiness, failures=_NOT_READY),
    _O("GET", "/livez", ANYONE, "Whether the process is worth keeping", node.Liveness,
       failures=(Failure(503, "It needs a restart", node.Liveness),)),
    _O("GET", "/metrics", OVERSEERS, "Prometheus metrics", "text/plain"),
    _O("GET", "/api", ANYONE, "Public results, as the ENTSO-E Transparency API serves them", XML,
       "documentType! businessType in_Domain! out_Domain! periodStart! periodEnd! "
       "contract_MarketAgreement.Type",
       failures=(Failure(400, "Malformed; the body is an acknowledgement", XML),)),
    _O("GET", "/OWSMP/getcorridors", ANYONE, "The directions, as JAO's API lists them",
       list[jao.JaoName], failures=_AS_JAO),
    _O("GET", "/OWSMP/gethorizons", ANYONE, "The horizons, as JAO's API lists them",
       list[jao.JaoName]),
    _O("GET", "/OWSMP/getauctions", ANYONE, "Auctions and results, as JAO's API serves them",
       list[jao.JaoAuction], "corridor! horizon! fromdate todate shadow", failures=_AS_JAO),
    _O("GET", "/OWSMP/getbids", ANYONE, "An auction's bids, without names", list[jao.JaoBid],
       "auctionid!", failures=_AS_JAO),
    _O("GET", "/OWSMP/getcurtailment", ANYONE, "Curtailments, as JAO's API serves them",
       list[jao.JaoCurtailment], "corridor! fromdate todate", failures=_AS_JAO),
    _O("GET", "openapi.json", ANYONE, "This description",
       {"openapi": str, "info": dict, "paths": dict, "components": dict}),

    _O("POST", "documents", SENDERS, "Send a document; the reply acknowledges it, also with 422",
       XML, body=ANY_FILE, failures=_NOT_ACCEPTED),
    _O("POST", "take-back", OPERATOR, "After a restore: hand back a document that the node signed",
       XML, body=ANY_FILE, failures=_NOT_ACCEPTED),
    # With table=true, the reply also shows the document as a table.
    _O("POST", "dry-run", SENDERS, "Check a document without submitting it", DryRunResult, "table",
       body=ANY_FILE),
    _O("GET", "mailbox", PARTIES, "One page of what was sent to the caller", MailPage,
       "after wait"),
    _O("GET", "templates/schedule", (*TRADER, *OPERATOR), "A schedule template with the CAIs",
       (XLSX, CSV), "day! format step process party mw"),
    _O("GET", "templates/bids", (*TRADER, *OPERATOR), "A bid template for a day or an auction",
       (XLSX, CSV), "day auction format step party mw price"),

    _O("POST", "auctions/{id}/bids/draft", TRADER, "Draft your bids with one added or changed",
       Draft, body=OneBid),
    _O("POST", "nominations/draft", TRADER, "Draft your schedule with one trade changed", Draft,
       body=TradeNomination),
    _O("GET", "position", (*TRADER, *OVERSEERS), "A trader's MW by trade and time step", Position,
       "day! party step"),
    _O("GET", "credit", TRADER, "Your credit limit, and what your bids may cost",
       money.CreditState),
    _O("GET", "standing-orders", TRADER, "Your default bids and default nominations",
       market.StandingOrders),
    _O("PUT", "default-bids/{direction}", TRADER, "Replace a default bid",
       carried_out(OneOf(_DEFAULT_BID, _DEFAULT_BID | {"warnings": list[Reason]})),
       body=SetDefaultBid, supplied=("party", "direction")),
    _O("DELETE", "default-bids/{direction}", TRADER, "Withdraw it", carried_out(_DEFAULT_BID),
       "rights"),
    _O("POST", "default-nominations", TRADER, "Add a default nomination",
       carried_out({"number": int}), body=SetDefaultNomination, supplied=("party",), status=201),
    _O("DELETE", "default-nominations/{number}", TRADER, "Withdraw it",
       carried_out({"number": int})),

    _O("GET", "archive", PARTIES, "Search the archive",
       ({"entries": list[ListedEntry], "next": int | None}, CSV), search.Query),
    _O("GET", _ENTRY, PARTIES, "The exact bytes of an entry", "*/*"),
    _O("GET", f"{_ENTRY}/signature", PARTIES, "Its detached CMS signature",
       "application/pkcs7-signature"),
    _O("GET", f"{_ENTRY}/receipt", PARTIES, "A signed receipt for a received message", Receipt),
    _O("GET", f"{_ENTRY}/thread", PARTIES, "Its revisions, answers, anomalies and confirmations",
       {"entries": list[ListedEntry]}),
    _O("GET", f"{_ENTRY}/table", PARTIES, "The document as a table in market time", View),
    _O("GET", "explain", PARTIES, "Why a bid or series got its value", {"findings": list[Finding]},
       explain.Question),
    _O("GET", "evidence", PARTIES, "A day's evidence bundle", ZIP, "border! day! party"),
    _O("GET", "checkpoint", PARTIES, "The signed checkpoint, with a consistency proof",
       HeadWithForks, "since"),
    _O("GET", "certificate", ANYONE, "The signing certificate", "application/x-pem-file"),
    _O("GET", "certificates", ANYONE, "Every certificate that the node has signed under",
       {"certificates": list[parties.NodeCertificate]}),
    _O("GET", "complaints", PARTIES, "Complaints and how they stand",
       {"complaints": list[parties.ComplaintState]}),
    _O("POST", "complaints", TRADER, "File a complaint", parties.ComplaintState,
       body=FileComplaint, supplied=("party",), status=201),

    _O("GET", "clock", ANYONE, "The node's time", node.NodeTime),
    _O("POST", "clock", OPERATOR, "Move a sandbox clock forward", node.NodeTime, body=ClockMove),
    _O("GET", "timetable", PARTIES, "The gates of a delivery day", {"gates": list[Milestone]},
       "day!"),
    _O("GET", "auctions/{id}", PARTIES, "An auction's phase, deadlines and offer",
       market.AuctionState),
    # With preview=true, the reply says what would happen, and nothing is done.
    _O("POST", "auctions/{id}/fallback", OPERATOR, "Announce fallback", reply_to(AnnounceFallback),
       "preview", body=AnnounceFallback, supplied=("auction",)),
    _O("GET", "flows", OVERSEERS, "Capacity, rights and schedules by time step",
       market.BorderFlows, "border! day!"),
    _O("GET", "net-position", OVERSEERS, "The control area's net position by time step",
       {"steps": list[node.NetPositionStep]}, "day!"),
    _O("GET", "alarms", OVERSEERS, "What needs the operator's attention",
       {"alarms": list[StandingAlarm]}),
    _O("POST", "alarms/acknowledge", OPERATOR, "Take an alarm on", StandingAlarm,
       body=Acknowledging),

    _O("GET", "intraday/offer", ANYONE, "What is left of the intraday offer, by time step",
       {"steps": list[node.OfferStep]}, "direction! day!"),
    _O("GET", "intraday/windows", PARTIES, "Each window's deadlines and phase",
       {"windows": list[WindowState]}, "border! day!"),
    _O("GET", "intraday/requests", TRADER, "Your requests, and what each was granted", Grants,
       "direction! day!"),
    _O("POST", "intraday/requests/draft", TRADER, "Draft a request for capacity", XML,
       body=CapacityRequest),
    _O("POST", "intraday/nominations/draft", TRADER, "Draft your schedule with some hours changed",
       XML, body=HoursNomination),
    _O("GET", "intraday/unused", PARTIES, "Capacity that was granted and not nominated",
       {"unused": list[UnusedByTrader]}, "month!"),

    _O("GET", "rights", PARTIES, "The rights held", {"rights": list[market.HeldRight]}, _DAYS),
    _O("GET", "rights/{cai}", PARTIES, "One right, with the cause of each MW", market.RightHistory,
       _DAYS),
    _O("POST", "rights/{cai}/draft", TRADER, "Draft a transfer or a resale", XML, body=Disposal),
    _O("GET", "transfers", PARTIES, "Transfers and their state",
       {"transfers": list[market.TransferOffer]}, _DAYS),
    _O("POST", "transfers/{id}/draft", TRADER, "Draft the answer to a transfer", XML,
       body=TransferAnswer),
    _O("GET", "partnerships", PARTIES, "Registered 1:1 partnerships",
       {"partnerships": list[market.RegisteredPartner]}, _DAYS),
    _O("GET", "curtailments", ANYONE, "Curtailment notices",
       {"curtailments": list[market.CurtailmentNotice]}, _DAYS),
    _O("GET", "participants", ANYONE, "The admitted traders, where the rulebook lists them",
       {"participants": list[market.Participant]}),
    _O("GET", "money-events", PARTIES, "Awards, curtailments, resales and UIOSI",
       {"events": list[market.RightsAmount]}, _DAYS),
    _O("GET", "accounts", PARTIES, "Balances and standing",
       {"accounts": list[money.AccountBalance]}),
    _O("GET", "accounts/{eic}", PARTIES, "A trader's statement and invoices",
       money.AccountStatement, "month"),
    _O("GET", "income", OVERSEERS, "Congestion income by border",
       {"income": list[money.BorderIncome]}, "month!"),
    _O("POST", "payments", OPERATOR, "Import payments",
       carried_out(RecordedPayments) | {"left_out": list[str]}, body=CSV),

    _O("POST", f"{_EIC}/invitation", OPERATOR, "Let a neighbour's node join", {"expires": datetime},
       body=PushTarget),
    _O("POST", "join", ("tso",), "Accept an invitation", _PUSHED_TO, body=Acceptance),
    _O("GET", "parties", OVERSEERS, "The registered parties", {"parties": list[Party]}),
    _O("POST", "parties", OPERATOR, "Register a party", node.IssuedToken, body=RegisterParty,
       status=201),
    _O("POST", f"{_EIC}/tokens", OPERATOR, "Issue a further token", node.IssuedToken, status=201),
    _O("POST", f"{_EIC}/certificates", OPERATOR, "Enrol a TLS client certificate",
       node.EnrolledCertificate, body=Enrolment, status=201),
    _O("GET", "tokens", OPERATOR, "All tokens, without their secrets", {"tokens": list[Token]}),
    _O("DELETE", "tokens/{id}", OPERATOR, "Revoke a token or a client certificate", Token),
    _O("GET", "users", OPERATOR, "The portal's users", {"users": list[parties.PortalUser]}),
    _O("POST", "users", OPERATOR, "Add a user", parties.PortalUser, body=NewUser, status=201),
    _O("PUT", "users/{name}/password", OPERATOR, "Set a user's password", parties.PortalUser,
       body=NewPassword),
    _O("PUT", "users/{name}/disabled", OPERATOR, "Disable or enable a user", parties.PortalUser,
       body=Disabled),
    _O("GET", f"{_EIC}/channels", PARTIES, "The party's channels", parties.PartyChannels),
    # Each channel by which the node can deliver to a party has a route to set it and one to end it.
    *(_O("PUT", f"{_EIC}/{choice.channel.name}", OPERATOR, f"Begin to {choice.purpose}",
         _target_reply(choice), body=choice.target) for choice in CHOICES),
    *(_O("DELETE", f"{_EIC}/{choice.channel.name}", OPERATOR, f"Cease to {choice.purpose}",
         _target_reply(choice)) for choice in CHOICES),
    _O("GET", "deliveries", OPERATOR, "How far each delivery has come",
       {"deliveries": list[Delivery]}),
    _O("POST", f"{_EIC}/resend", OPERATOR, "Send messages again", Delivery, body=Resending),
    # The node answers a party in the formats that the party itself sends. PUT sets fixed formats
    # instead, and DELETE undoes that. In the summaries on format and signing, "it" is the party.
    _O("GET", f"{_EIC}/format", PARTIES, "The formats in which it is answered",
       parties.PartyFormats),
    _O("PUT", f"{_EIC}/format", SENDERS, "Fix those formats", parties.PartyFormats, body=Profile),
    _O("DELETE", f"{_EIC}/format", SENDERS, "Answer as it writes again", parties.PartyFormats),
    _O("GET", f"{_EIC}/signing", PARTIES, "Its signing terms", parties.PartySigning),
    _O("PUT", f"{_EIC}/signing/certificates", OPERATOR, "Require it to sign what it sends",
       parties.PartySigning, body=SetCertificates, supplied=("eic",)),
    _O("PUT", f"{_EIC}/signing/envelope", PARTIES, "Ask for enveloped signatures",
       parties.PartySigning, body=SetEnvelope, supplied=("eic",)),
    # The node keeps a neighbour's last signed checkpoint, to notice if it rewrites its journal.
    _O("GET", f"{_EIC}/checkpoint", (*OVERSEERS, "tso"), "A neighbour's last checkpoint",
       HeadWithForks),
    _O("DELETE", f"{_EIC}/checkpoint", OPERATOR, "Forget it, and trust the next one afresh",
       HeadWithForks),
)
# fmt: on
