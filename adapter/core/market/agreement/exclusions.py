"""An exclusion by the long-term auction office bars a trader from the daily auctions too."""

import re

from adapter.core.engine.amendments import DEFAULT_BY_THE_BOOK
from adapter.core.engine.events import ExclusionChanged
from adapter.core.engine.senders import Sender
from adapter.core.engine.turn import Turn
from adapter.core.market.parties import Barred, party_of, tell_by_hand
from adapter.core.market.rights.notices import rights_document
from adapter.core.values.calendar import Interval, day_of
from adapter.core.values.codes import MarketRole, ReasonCode
from adapter.core.values.faults import Refusal
from adapter.core.values.messages import Document, Reason

# No ENTSO-E document says this, so a rights document carries it as a reason.
EXCLUSION = re.compile(r"(excluded|readmitted) ([0-9A-Z-]{16})")


def tell_other_offices(turn: Turn, event: ExclusionChanged) -> None:
    word, trader = "excluded" if event.excluded else "readmitted", party_of(turn, event.party)
    for border in turn.setup.borders:
        ours = border.long_term and border.long_term.office and trader.trades_on(border.name)
        if not (ours and turn.amended(DEFAULT_BY_THE_BOOK)):
            continue
        task, subject = f"Tell it that {event.party} is {word}.", f"{border.name}-{event.party}"
        if tell_by_hand(turn, border, subject, task):
            today, why = day_of(turn.now), [Reason(ReasonCode.INFORMATION, f"{word} {event.party}")]
            document = rights_document(turn, border.name, Interval.of_day(today), (), why)
            turn.send(document, border.neighbour, MarketRole.SYSTEM_OPERATOR)
        for office in border.allocators:
            text = f"No standard document tells the auction office {office} of this. {task}"
            turn.raise_alarm(f"by-hand/{office}-{event.party}/{turn.entry}", text)


def follow_exclusion(turn: Turn, sender: Sender, document: Document) -> None:
    theirs = [b for b in turn.setup.borders if b.office_abroad(True) == b.neighbour == sender.eic]
    if not any(border.long_term for border in theirs):
        raise Refusal(ReasonCode.SENDER, f"{sender.eic} holds no long-term auctions for this node.")
    for found in filter(None, (EXCLUSION.fullmatch(one.text) for one in document.reasons)):
        for border in theirs:
            if found[1] == "excluded":
                turn.put(Barred(border=border.name, eic=found[2]))
            elif barred := turn.get(Barred, f"{border.name}/{found[2]}"):
                turn.remove(barred)
