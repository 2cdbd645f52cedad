"""An exclusion by the long-term auction office bars a trader from the daily auctions too."""

import re

from adapter.core.ground.calendar import Interval, day_of
from adapter.core.ground.codes import MarketRole, Why
from adapter.core.ground.faults import Refusal
from adapter.core.ground.messages import Document, Reason
from adapter.core.machinery.amendments import DEFAULT_BY_THE_BOOK
from adapter.core.machinery.events import ExclusionChanged
from adapter.core.machinery.senders import Sender
from adapter.core.machinery.turn import Turn
from adapter.core.market.parties import Barred, party_of, tell_by_hand
from adapter.core.market.rights.notices import rights_document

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
            today, why = day_of(turn.now), [Reason(Why.INFORMATION, f"{word} {event.party}")]
            document = rights_document(turn, border.name, Interval.of_day(today), (), why)
            turn.send(document, border.neighbour, MarketRole.SYSTEM_OPERATOR)
        for office in border.allocators:
            text = f"No standard document tells the auction office {office} of this. {task}"
            turn.alarm(f"by-hand/{office}-{event.party}/{turn.entry}", text)


def follow_exclusion(turn: Turn, sender: Sender, document: Document) -> None:
    theirs = [b for b in turn.setup.borders if b.office_abroad(True) == b.neighbour == sender.eic]
    if not any(border.long_term for border in theirs):
        raise Refusal(Why.SENDER, f"{sender.eic} holds no long-term auctions for this node.")
    for found in filter(None, (EXCLUSION.fullmatch(one.text) for one in document.reasons)):
        for border in theirs:
            if found[1] == "excluded":
                turn.put(Barred(border=border.name, eic=found[2]))
            elif barred := turn.get(Barred, f"{border.name}/{found[2]}"):
                turn.remove(barred)
