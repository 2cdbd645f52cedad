"""An exclusion by the long-term auction office bars a trader from the daily auctions too."""

from adapter.core.engine.amendments import DEFAULT_BY_THE_BOOK
from adapter.core.engine.events import ExclusionChanged
from adapter.core.engine.senders import Sender
from adapter.core.engine.turn import Turn
from adapter.core.engine.versions import since
from adapter.core.market.model.node_notices import (
    EXCLUSION,
)
from adapter.core.market.parties import Barred, party_of, tell_by_hand
from adapter.core.market.rights.notices import rights_document
from adapter.core.values.calendar import Interval, day_of
from adapter.core.values.codes import MarketRole, ReasonCode
from adapter.core.values.faults import Refusal
from adapter.core.values.messages import Document


@since(DEFAULT_BY_THE_BOOK)
def tell_other_offices(turn: Turn, event: ExclusionChanged) -> None:
    word, trader = "excluded" if event.excluded else "readmitted", party_of(turn, event.party)
    for border in turn.setup.borders:
        if not (border.long_term and border.long_term.office and trader.trades_on(border.name)):
            continue
        task, subject = f"Tell it that {event.party} is {word}.", f"{border.name}-{event.party}"
        if tell_by_hand(turn, border, subject, task):
            today, why = day_of(turn.now), [EXCLUSION.write(change=word, party=event.party)]
            document = rights_document(turn, border.name, Interval.of_day(today), (), why)
            turn.send(document, border.neighbour, MarketRole.SYSTEM_OPERATOR)
        for office in border.allocators:
            text = f"No standard document tells the auction office {office} of this. {task}"
            turn.raise_alarm(f"by-hand/{office}-{event.party}/{turn.entry}", text)


def follow_exclusion(turn: Turn, sender: Sender, document: Document) -> None:
    theirs = [b for b in turn.setup.borders if b.office_abroad(True) == b.neighbour == sender.eic]
    if not any(border.long_term for border in theirs):
        raise Refusal(ReasonCode.SENDER, f"{sender.eic} holds no long-term auctions for this node.")
    for notice in EXCLUSION.find_in(document):
        for border in theirs:
            if notice["change"] == "excluded":
                turn.put(Barred(border=border.name, eic=notice["party"]))
            elif barred := turn.get(Barred, f"{border.name}/{notice['party']}"):
                turn.remove(barred)
