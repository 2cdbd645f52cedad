"""The table of API routes from which the OpenAPI description is made.

It says what each route is for, who may call it, and what goes in and out. It enforces nothing, but
a test checks it against the application's real routes.
"""

from typing import NamedTuple

from adapter.archive.entry import CSV, JSON, XLSX, XML
from adapter.channels.http.deliveries import Resending
from adapter.channels.http.drafts import OneBid, TradeNomination
from adapter.channels.http.intraday import CapacityRequest, HoursNomination
from adapter.channels.http.market import ClockMove
from adapter.channels.http.parties import Enrolment
from adapter.channels.http.rights import Disposal, TransferAnswer
from adapter.channels.http.users import Disabled, NewPassword, NewUser
from adapter.core.market.auctions.actions import AnnounceFallback
from adapter.core.market.complaints import FileComplaint
from adapter.core.market.parties import RegisterParty
from adapter.core.market.signing import SetCertificates, SetEnvelope
from adapter.core.market.standing_orders import SetDefaultBid, SetDefaultNomination
from adapter.service.deciding.reply_formats import Profile
from adapter.service.delivery.deliveries import CHOICES
from adapter.service.delivery.invitations import Acceptance
from adapter.service.delivery.push_targets import PushTarget
from adapter.service.disputes import explain, search
from adapter.service.views.alarms import Acknowledging

ANYONE: tuple[str, ...] = ()
OPERATOR, TRADER = ("operator",), ("trader",)
OVERSEERS = ("operator", "auditor")
SENDERS = ("trader", "tso", "allocator", "operator")
PARTIES = (*SENDERS, "auditor")
ANY_FILE = "application/octet-stream"


class Operation(NamedTuple):
    """The description of one route. A path without a leading slash is under /api/v1."""

    method: str
    path: str
    # The roles that may call the route. Empty means that no token is needed.
    roles: tuple[str, ...]
    summary: str
    # The query parameters: either names separated by spaces, with `!` after the required ones,
    # or a struct whose fields are the parameters.
    query: str | type = ""
    # The request's body: a struct if it is JSON, or else its media type.
    body: type | str | None = None
    # Fields of that struct which come from the path or the caller's token, and not from the body.
    supplied: tuple[str, ...] = ()
    # The media types and the HTTP status of a successful reply.
    reply: tuple[str, ...] = (JSON,)
    status: int = 200


# Abbreviations for the table: the class, two paths, and the query parameters that choose days.
_O = Operation
_EIC, _ENTRY = "parties/{eic}", "archive/{entry}"
_DAYS = "day from to"

# fmt: off
OPERATIONS = (
    _O("GET", "/healthz", ANYONE, "Whether the node takes messages"),
    _O("GET", "/readyz", ANYONE, "The same as /healthz"),
    _O("GET", "/livez", ANYONE, "Whether the process is worth keeping"),
    _O("GET", "/metrics", OVERSEERS, "Prometheus metrics", reply=("text/plain",)),
    _O("GET", "/api", ANYONE, "Public results, as the ENTSO-E Transparency API serves them",
       "documentType! businessType in_Domain! out_Domain! periodStart! periodEnd! "
       "contract_MarketAgreement.Type", reply=(XML,)),
    _O("GET", "/OWSMP/getcorridors", ANYONE, "The directions, as JAO's API lists them"),
    _O("GET", "/OWSMP/gethorizons", ANYONE, "The horizons, as JAO's API lists them"),
    _O("GET", "/OWSMP/getauctions", ANYONE, "Auctions and results, as JAO's API serves them",
       "corridor! horizon! fromdate todate shadow"),
    _O("GET", "/OWSMP/getbids", ANYONE, "An auction's bids, without names", "auctionid!"),
    _O("GET", "/OWSMP/getcurtailment", ANYONE, "Curtailments, as JAO's API serves them",
       "corridor! fromdate todate"),
    _O("GET", "openapi.json", ANYONE, "This description"),

    _O("POST", "documents", SENDERS, "Send a document; the reply acknowledges it, also with 422",
       body=ANY_FILE, reply=(XML,)),
    _O("POST", "take-back", OPERATOR, "After a restore: hand back a document that the node signed",
       body=ANY_FILE, reply=(XML,)),
    # With table=true, the reply also shows the document as a table.
    _O("POST", "dry-run", SENDERS, "Check a document without submitting it", "table",
       body=ANY_FILE),
    _O("GET", "mailbox", PARTIES, "One page of what was sent to the caller", "after wait"),
    _O("GET", "templates/schedule", (*TRADER, *OPERATOR), "A schedule template with the CAIs",
       "day! format step process party mw", reply=(XLSX, CSV)),
    _O("GET", "templates/bids", (*TRADER, *OPERATOR), "A bid template for a day or an auction",
       "day auction format party mw price", reply=(XLSX, CSV)),

    _O("POST", "auctions/{id}/bids/draft", TRADER, "Draft your bids with one added or changed",
       body=OneBid),
    _O("POST", "nominations/draft", TRADER, "Draft your schedule with one trade changed",
       body=TradeNomination),
    _O("GET", "position", (*TRADER, *OVERSEERS), "A trader's MW by trade and time step",
       "day! party step"),
    _O("GET", "credit", TRADER, "Your credit limit, and what your bids may cost"),
    _O("GET", "standing-orders", TRADER, "Your default bids and default nominations"),
    _O("PUT", "default-bids/{direction}", TRADER, "Replace a default bid", body=SetDefaultBid,
       supplied=("party", "direction")),
    _O("DELETE", "default-bids/{direction}", TRADER, "Withdraw it", "rights"),
    _O("POST", "default-nominations", TRADER, "Add a default nomination",
       body=SetDefaultNomination, supplied=("party",), status=201),
    _O("DELETE", "default-nominations/{number}", TRADER, "Withdraw it"),

    _O("GET", "archive", PARTIES, "Search the archive", search.Query, reply=(JSON, CSV)),
    _O("GET", _ENTRY, PARTIES, "The exact bytes of an entry", reply=("*/*",)),
    _O("GET", f"{_ENTRY}/signature", PARTIES, "Its detached CMS signature",
       reply=("application/pkcs7-signature",)),
    _O("GET", f"{_ENTRY}/receipt", PARTIES, "A signed receipt for a received message"),
    _O("GET", f"{_ENTRY}/thread", PARTIES, "Its revisions, answers, anomalies and confirmations"),
    _O("GET", f"{_ENTRY}/table", PARTIES, "The document as a table in market time"),
    _O("GET", "explain", PARTIES, "Why a bid or series got its value", explain.Question),
    _O("GET", "evidence", PARTIES, "A day's evidence bundle", "border! day! party",
       reply=("application/zip",)),
    _O("GET", "checkpoint", PARTIES, "The signed checkpoint, with a consistency proof", "since"),
    _O("GET", "certificate", ANYONE, "The signing certificate", reply=("application/x-pem-file",)),
    _O("GET", "certificates", ANYONE, "Every certificate that the node has signed under"),
    _O("GET", "complaints", PARTIES, "Complaints and how they stand"),
    _O("POST", "complaints", TRADER, "File a complaint", body=FileComplaint, supplied=("party",),
       status=201),

    _O("GET", "clock", ANYONE, "The node's time"),
    _O("POST", "clock", OPERATOR, "Move a sandbox clock forward", body=ClockMove),
    _O("GET", "timetable", PARTIES, "The gates of a delivery day", "day!"),
    _O("GET", "auctions/{id}", PARTIES, "An auction's phase, deadlines and offer"),
    # With preview=true, the reply says what would happen, and nothing is done.
    _O("POST", "auctions/{id}/fallback", OPERATOR, "Announce fallback", "preview",
       body=AnnounceFallback, supplied=("auction",)),
    _O("GET", "flows", OVERSEERS, "Capacity, rights and schedules by time step", "border! day!"),
    _O("GET", "net-position", OVERSEERS, "The control area's net position by time step", "day!"),
    _O("GET", "alarms", OVERSEERS, "What needs the operator's attention"),
    _O("POST", "alarms/acknowledge", OPERATOR, "Take an alarm on", body=Acknowledging),

    _O("GET", "intraday/offer", ANYONE, "What is left of the intraday offer, by time step",
       "direction! day!"),
    _O("GET", "intraday/windows", PARTIES, "Each window's deadlines and phase", "border! day!"),
    _O("GET", "intraday/requests", TRADER, "Your requests, and what each was granted",
       "direction! day!"),
    _O("POST", "intraday/requests/draft", TRADER, "Draft a request for capacity",
       body=CapacityRequest, reply=(XML,)),
    _O("POST", "intraday/nominations/draft", TRADER, "Draft your schedule with some hours changed",
       body=HoursNomination, reply=(XML,)),
    _O("GET", "intraday/unused", PARTIES, "Capacity that was granted and not nominated", "month!"),

    _O("GET", "rights", PARTIES, "The rights held", _DAYS),
    _O("GET", "rights/{cai}", PARTIES, "One right, with the cause of each MW", _DAYS),
    _O("POST", "rights/{cai}/draft", TRADER, "Draft a transfer or a resale", body=Disposal,
       reply=(XML,)),
    _O("GET", "transfers", PARTIES, "Transfers and their state", _DAYS),
    _O("POST", "transfers/{id}/draft", TRADER, "Draft the answer to a transfer",
       body=TransferAnswer, reply=(XML,)),
    _O("GET", "partnerships", PARTIES, "Registered 1:1 partnerships", _DAYS),
    _O("GET", "curtailments", ANYONE, "Curtailment notices", _DAYS),
    _O("GET", "participants", ANYONE, "The admitted traders, where the rulebook lists them"),
    _O("GET", "money-events", PARTIES, "Awards, curtailments, resales and UIOSI", _DAYS),
    _O("GET", "accounts", PARTIES, "Balances and standing"),
    _O("GET", "accounts/{eic}", PARTIES, "A trader's statement and invoices", "month"),
    _O("GET", "income", OVERSEERS, "Congestion income by border", "month!"),
    _O("POST", "payments", OPERATOR, "Import payments", body=CSV),

    _O("POST", f"{_EIC}/invitation", OPERATOR, "Let a neighbour's node join", body=PushTarget),
    _O("POST", "join", ("tso",), "Accept an invitation", body=Acceptance),
    _O("GET", "parties", OVERSEERS, "The registered parties"),
    _O("POST", "parties", OPERATOR, "Register a party", body=RegisterParty, status=201),
    _O("POST", f"{_EIC}/tokens", OPERATOR, "Issue a further token", status=201),
    _O("POST", f"{_EIC}/certificates", OPERATOR, "Enrol a TLS client certificate", body=Enrolment,
       status=201),
    _O("GET", "tokens", OPERATOR, "All tokens, without their secrets"),
    _O("DELETE", "tokens/{id}", OPERATOR, "Revoke a token or a client certificate"),
    _O("GET", "users", OPERATOR, "The portal's users"),
    _O("POST", "users", OPERATOR, "Add a user", body=NewUser, status=201),
    _O("PUT", "users/{name}/password", OPERATOR, "Set a user's password", body=NewPassword),
    _O("PUT", "users/{name}/disabled", OPERATOR, "Disable or enable a user", body=Disabled),
    _O("GET", f"{_EIC}/channels", PARTIES, "The party's channels"),
    # Each channel by which the node can deliver to a party has a route to set it and one to end it.
    *(_O("PUT", f"{_EIC}/{choice.channel.name}", OPERATOR, f"Begin to {choice.purpose}",
         body=choice.target) for choice in CHOICES),
    *(_O("DELETE", f"{_EIC}/{choice.channel.name}", OPERATOR, f"Cease to {choice.purpose}")
      for choice in CHOICES),
    _O("GET", "deliveries", OPERATOR, "How far each delivery has come"),
    _O("POST", f"{_EIC}/resend", OPERATOR, "Send messages again", body=Resending),
    # The node answers a party in the formats that the party itself sends. PUT sets fixed formats
    # instead, and DELETE undoes that. In the summaries on format and signing, "it" is the party.
    _O("GET", f"{_EIC}/format", PARTIES, "The formats in which it is answered"),
    _O("PUT", f"{_EIC}/format", SENDERS, "Fix those formats", body=Profile),
    _O("DELETE", f"{_EIC}/format", SENDERS, "Answer as it writes again"),
    _O("GET", f"{_EIC}/signing", PARTIES, "Its signing terms"),
    _O("PUT", f"{_EIC}/signing/certificates", OPERATOR, "Require it to sign what it sends",
       body=SetCertificates, supplied=("eic",)),
    _O("PUT", f"{_EIC}/signing/envelope", PARTIES, "Ask for enveloped signatures",
       body=SetEnvelope, supplied=("eic",)),
    # The node keeps a neighbour's last signed checkpoint, to notice if it rewrites its journal.
    _O("GET", f"{_EIC}/checkpoint", (*OVERSEERS, "tso"), "A neighbour's last checkpoint"),
    _O("DELETE", f"{_EIC}/checkpoint", OPERATOR, "Forget it, and trust the next one afresh"),
)
# fmt: on
