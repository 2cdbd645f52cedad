"""The list of amendments. An amendment is a named change to what the rules decide.

An entry is decided with the amendments that its journal had in force at the time, and every later
audit uses the same ones. So the old version of a rule stays beside the new one; `versions.py` shows
how.

Rewording a sentence needs no amendment. Any other change does: to an outcome, a value, a reason
code, a record, a document, or the tags by which an entry is searched for. A name is never changed
or used again.

A change to how files are parsed needs no amendment, since an audit decides from the parsed document
in the journal. But releases up to 0.2.1 journaled only the bytes, which an audit must parse again.
So some amendments here are about parsing, and only `adapter.service.old_releases` uses those.

Each summary says what holds once its amendment is in force.
"""

from typing import NamedTuple


class Amendment(NamedTuple):
    """One change to the rules. The journal holds its name, and an audit shows its summary."""

    name: str
    summary: str
    # Whether the old rule was wrong. If so, an audit lists the entries that the new rule would have
    # decided differently.
    corrects: bool = True


AMENDMENTS: dict[str, Amendment] = {}


def _amendment(name: str, summary: str, corrects: bool = True) -> Amendment:
    """Create an amendment, and register it in `AMENDMENTS`."""
    return AMENDMENTS.setdefault(name, Amendment(name, summary, corrects))


# A bidder's salt is the random bytes from which its CAI in an auction is made. One document may bid
# in several auctions, and each of them gets a salt of its own.
SALT_FOR_EACH_AUCTION = _amendment(
    "salt-for-each-auction",
    "a bidder's salt for one auction gives away nothing of a document that bids in others",
    corrects=False,
)


# The closing schedule is the neighbour's last, on which a session is confirmed. Before this, any
# schedule that was dated at the cut-off counted as closing, however early it came.
CLOSING_BY_ARRIVAL = _amendment(
    "closing-by-arrival",
    "a neighbour's schedule is the closing one only if it also arrives at the cut-off",
)
EVERY_REJECTION = _amendment(
    "every-rejection",
    "each rejection between a TSO or an auction office and this node raises its own alarm",
)
READ_GENEROUSLY = _amendment(
    "read-generously",
    "further roles and business types are accepted, and series that cross no border are left out",
)
# The id of a results document contains the auction's id, and the neighbour may send a status
# request for a day's schedules, as after a restore from a backup.
CATCHING_UP = _amendment(
    "catching-up",
    "results bear their auction's name, and a neighbour may ask how a day stands",
    corrects=False,
)
FINALISED_SCHEDULE = _amendment(
    "finalised-schedule",
    "the operator gets each day's confirmed totals, and every NTC is kept",
    corrects=False,
)
# The "current codes" are ENTSO-E's. Parties that were registered earlier keep release 0.1.0's.
CURRENT_CODES = _amendment(
    "current-codes",
    "the operator, and each party that is registered from now on, gets the current codes",
    corrects=False,
)


# A "crossing" transfer is one that the curtailing TSO had not yet heard of. The curtailment
# "follows" it by also cutting the MW that were transferred.
STANDING_LIMITS = _amendment(
    "standing-limits",
    "a curtailment limits every later offer, award and right, and follows a crossing transfer",
)
MAINTENANCE_TO_FIT = _amendment(
    "maintenance-to-fit",
    "maintenance shrinks rights only until they fit, and is compensated if announced after the bid",
)
# A subperiod is a part of a long-term period that is auctioned by itself.
SUBPERIODS_APART = _amendment(
    "subperiods-apart",
    "a subperiod's auction can be postponed, held anew, and bid in for the whole period",
)
# The "equal parts" are the monthly instalments in which a yearly right is paid. Those of the first
# months are billed together with the auction's results.
INSTALMENTS = _amendment(
    "instalments",
    "equal parts are twelfths of the year, and what is billed with the results is due on the 20th",
)
# Money that a trader has paid ahead makes its rights count as paid for the months that it covers.
PAID_IN_ADVANCE = _amendment("paid-in-advance", "a trader's credit allocates the months it covers")
# "Default" is a trader's failure to pay, for which it forfeits rights. Debtors are "noticed" by an
# alarm to the operator.
DEFAULT_BY_THE_BOOK = _amendment(
    "default-by-the-book",
    "default takes what the rulebook says, guarantees count to the cent, debtors are noticed",
)


SERIES_LIMIT = _amendment("series-limit", "no more is nominated than the two TSOs can exchange")
OWN_FAILURES = _amendment(
    "own-failures", "a message on which the node itself fails raises an alarm", corrects=False
)
# Before this, the signature's mask function had to use the same hash as its content.
ANY_MASK = _amendment("any-mask", "an RSA-PSS signature is checked with the mask that it states")
# A "crowded" document has too many attributes or namespaces on one XML element.
FIRST_FAULTS = _amendment(
    "first-faults",
    "a very large or crowded document is read only up to its first faults",
    corrects=False,
)

# This limits how many Period and Reason elements a trader's document may have.
FEW_PARTS = _amendment(
    "few-parts", "a trader's periods and reasons are limited like its series", corrects=False
)


UNWRAPPING = _amendment(
    "unwrapping",
    "a document is read out of a SOAP body, a compressed payload or a zip",
    corrects=False,
)
EVERY_CELL = _amendment(
    "every-cell",
    "each cell of a table is understood, warned of or refused, and more forms of table are read",
)
WARNINGS_ACKNOWLEDGED = _amendment(
    "warnings-acknowledged", "what the reader has assumed is in the acknowledgement", corrects=False
)
CODING_SCHEMES = _amendment(
    "coding-schemes", "a code under another scheme is never taken for an EIC"
)
# "Inclusive" is the kind of XML canonicalisation, as opposed to exclusive.
ANY_CANONICAL_FORM = _amendment(
    "any-canonical-form", "an XML signature may be inclusive, and cover a stylesheet instruction"
)


DAY_AHEAD_PRICES = _amendment(
    "day-ahead-prices", "the operator's price document, A44, is taken", corrects=False
)
# A rulebook may limit a trader's bids, in total, to the offered capacity. Bids that came before the
# offer was known could not be checked on receipt, so they are checked when the auction closes.
TOTAL_AT_THE_GATE = _amendment(
    "total-at-the-gate", "bids sent before the offer must together fit it too, if the rulebook says"
)


# A memo is a printable notice to a party. Before this, it was dated in UTC.
LOCAL_MEMOS = _amendment("local-memos", "a memo is dated in market time", corrects=False)


RECEIPTS = _amendment(
    "receipts",
    "a message's receipt and its reading are journaled, and ties go by receipt",
    corrects=False,
)

# After a restore from a backup, a gate that fell in the lost time is "held" until the operator
# releases it.
RELEASE_WHEN_DUE = _amendment(
    "release-when-due", "a held gate that has since been postponed is released at its new time"
)
EVERY_OFFICE_CUT = _amendment(
    "every-office-cut",
    "an auction office's curtailment stands in every direction and hour that its document cuts",
)
OWN_AUCTIONS_ONLY = _amendment(
    "own-auctions-only",
    "an office announces, states capacity and results, and voids rights only for its own auctions",
)
INTRADAY = _amendment(
    "intraday",
    "intraday contracts and processes are known, and left out where no rulebook has them",
    corrects=False,
)
AS_CONFIRMED = _amendment(
    "as-confirmed",
    "a closed series may come back as it was confirmed, and a new one of zeros is ignored",
    corrects=False,
)
CORRECTIONS_TOGETHER = _amendment(
    "corrections-together",
    "on a large border, the corrections of up to a minute are matched and sent together",
    corrects=False,
)
WHOLE_SLOTS = _amendment(
    "whole-slots", "an offer that a curtailment lowers in part of a product is lowered in all of it"
)

NTC_AT_EITHER_NODE = _amendment(
    "ntc-at-either-node",
    "an operator may state its NTC where the neighbour is the office, and it is passed on",
    corrects=False,
)
COMPARE_CONFIRMED = _amendment(
    "compare-confirmed",
    "two TSOs that both match tell each other what they confirmed, and compare it",
    corrects=False,
)
TOO_LATE_TO_SELL = _amendment(
    "too-late-to-sell",
    "an auction is cancelled if the node was down until its rights could no longer be nominated",
)
NEW_SERIES = _amendment(
    "new-series", "after a restore, invoices and the like are numbered in a new series"
)
SETTINGS_CHECKED = _amendment(
    "settings-checked",
    "a change of settings is refused if it would strand rights, and is otherwise announced",
    corrects=False,
)
MOVED_GATES_RESTATED = _amendment(
    "moved-gates-restated", "a restored neighbour is told of the moved gates again", corrects=False
)
NO_STALE_OFFER = _amendment(
    "no-stale-offer",
    "a published daily offer follows an NTC without waiting for the long-term confirmation",
)
CREDIT_IN_ORDER = _amendment(
    "credit-in-order",
    "credit goes to a trader's auctions in the order of its first bids, and then to default bids",
)
FALLBACK_WARNING_SHARED = _amendment(
    "fallback-warning-shared",
    "a shadow auction's specification marks a warning of fallback, and the neighbour takes it over",
    corrects=False,
)
UNCHANGED_TEMPLATES = _amendment(
    "unchanged-templates",
    "what a table without a revision merely repeats is accepted, and is not stored",
    corrects=False,
)
TABLE_OF_SEVERAL_PERIODS = _amendment(
    "table-of-several-periods",
    "a table may have bids for auctions of different periods, each with 0 MW outside its own",
    corrects=False,
)
OPEN_INVOICES_LISTED = _amendment(
    "open-invoices-listed",
    "each trader's open invoices are listed, so that a credit check reads no others",
    corrects=False,
)
DEFAULT_BID_FIRST = _amendment(
    "default-bid-first",
    "a credit check looks for a default bid before it reads the auctions that could use one",
    corrects=False,
)
