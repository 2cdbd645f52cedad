"""What two Tieline nodes tell each other that no ENTSO-E document has room for.

Each notice is a line of text that travels as a reason in a rights document, so the document stays
valid for any software. `agreement.routing` passes each to the rule that acts on it. Nodes of every
release write and read these lines, so a form never changes.
"""

import re
from datetime import UTC, datetime

from adapter.core.values.codes import ReasonCode
from adapter.core.values.messages import Document, Reason

TO_THE_SECOND, TO_THE_MINUTE = "%Y-%m-%dT%H:%M:%SZ", "%Y-%m-%dT%H:%MZ"
TO_THE_MICROSECOND = "%Y-%m-%dT%H:%M:%S.%fZ"
# Patterns for times such as 2027-01-12T14:30:00Z and 2027-01-12T14:30Z. They check only the first
# digit and the length. A notice with a malformed time thus still matches, and is then refused.
_MICROSECOND, _SECOND, _MINUTE = r"2\S{26}", r"2\S{19}", r"2\S{16}"


class NoticeForm:
    """One kind of notice: a template for its text, and a regular expression for each field.

    A notice is written under the reason code for information. With `any_code` it is also
    recognised under other codes.
    """

    def __init__(self, template: str, *, any_code: bool = False, **fields: str) -> None:
        self._template, self._any_code = template, any_code
        groups = {name: f"(?P<{name}>{pattern})" for name, pattern in fields.items()}
        self._pattern = re.compile(template.format_map(groups))

    def write(self, **fields: object) -> Reason:
        """Return the reason that carries a notice with these fields."""
        return Reason(ReasonCode.INFORMATION, self._template.format_map(fields))

    def find_in(self, document: Document) -> list[re.Match[str]]:
        """Return a match, with its fields by name, for each notice of this kind in the document."""
        texts = (
            reason.text
            for reason in document.reasons
            if self._any_code or reason.code == ReasonCode.INFORMATION
        )
        return list(filter(None, map(self._pattern.fullmatch, texts)))


# An operator has moved a session's deadlines. Of two moves, the later one holds. The document's
# interval is the session's day, or its intraday window.
MOVED_GATES = NoticeForm(
    "gates {rights} {gate} {cut_off} as of {moved}",
    rights="daily|long_term|intraday",
    gate=_SECOND,
    cut_off=_SECOND,
    moved=_SECOND,
    any_code=True,
)
# The present state of the limit that a curtailment puts on a direction. `origin` identifies the
# curtailment. `by_mw` is the amount if it was ordered as a cut by so many MW, and "-" otherwise.
# `runs` such as " 0=80 120=- 180=x" give the ceiling from so many minutes after `start`: 80 MW,
# then not set, then lifted.
LIMIT = NoticeForm(
    "limit {origin} {direction} {start} {end} by {by_mw}:{runs}",
    origin=r"\S{1,60}",
    direction=r"\S{1,13}",
    start=_MINUTE,
    end=_MINUTE,
    by_mw=r"-|\d{1,6}",
    runs=r"(?: \d{1,7}=(?:\d{1,6}|-|x))+",
    # No `any_code` here: the same document has the operator's free text under another code, and
    # that text must not pass for a limit.
)
# The long-term auction office has excluded a trader, or readmitted it.
EXCLUSION = NoticeForm(
    "{change} {party}",
    change="excluded|readmitted",
    party="[0-9A-Z-]{16}",
    any_code=True,
)
# What a TSO has confirmed in the session that the document's interval spans. `seen` is the digest
# that it last had from the other TSO, or "-". `detail` says which `CONFIRMED_MW` follow.
CONFIRMED = NoticeForm(
    "confirmed {rights} {digest} as of {as_of} seen {seen} with {detail}",
    rights="daily|long_term|intraday",
    digest="[0-9a-f]{32}",
    as_of=_MICROSECOND,
    seen="-|[0-9a-f]{32}",
    detail="totals|trades",
)
# Rows of confirmed MW, which run on from one notice to the next. A row begins with the EIC of the
# area that exports, or with a trade's series id. Then "8x30 25 87x0" means 30 MW for 8
# quarter-hours, 25 MW for one, and 0 MW for 87.
CONFIRMED_MW = NoticeForm(
    "mw{words}",
    words=r"(?: (?:\S{16}|(?:[0-9]{1,3}x)?[0-9]{1,9}))+",
)
# The auction office has warned of fallback. This notice travels in the series of a shadow auction's
# specification, where the traders read it too.
FALLBACK_WARNING = Reason(ReasonCode.INFORMATION, "A warning of fallback stands.")


def read_time(text: str, precision: str) -> datetime:
    """Parse a notice's time, written to a precision such as `TO_THE_SECOND`. Raises ValueError."""
    return datetime.strptime(text, precision).replace(tzinfo=UTC)
