"""Passes a trader's exclusion from the long-term auction office to the border's other offices.

A trader that is excluded from the long-term auctions is barred from the daily ones too.
"""

from adapter.core.engine.amendments import DEFAULT_BY_THE_BOOK
from adapter.core.engine.events import ExclusionChanged
from adapter.core.engine.senders import Sender
from adapter.core.engine.turn import Turn
from adapter.core.engine.versions import since
from adapter.core.market.model.node_notices import EXCLUSION
from adapter.core.market.parties import Barred, ask_operator_to_tell, party_of
from adapter.core.market.rights.notices import rights_document
from adapter.core.values.calendar import Interval, day_of
from adapter.core.values.codes import MarketRole, ReasonCode
from adapter.core.values.faults import Refusal
from adapter.core.values.messages import Document
from adapter.core.values.timeframes import Timeframe


@since(DEFAULT_BY_THE_BOOK)
def tell_other_offices(turn: Turn, event: ExclusionChanged) -> None:
    """Report an exclusion or readmission on each border whose long-term office is this node.

    No standard document exists for this. A neighbour that may run Tieline gets a notice, which is a
    sentence in a rights document without series. Unless it is known to run Tieline, and for each
    third-party office, an alarm asks the operator to pass the news on.
    """
    change, trader = "excluded" if event.excluded else "readmitted", party_of(turn, event.party)
    for border in turn.setup.borders:
        is_office_here = border.long_term and border.long_term.office
        if not (is_office_here and trader.trades_on(border.name)):
            continue
        task, subject = f"Tell it that {event.party} is {change}.", f"{border.name}-{event.party}"
        # This raises the alarm about the neighbour, if one is needed.
        may_run_tieline = ask_operator_to_tell(turn, border, subject, task)
        if may_run_tieline:
            today, reasons = day_of(turn.now), [EXCLUSION.write(change=change, party=event.party)]
            document = rights_document(
                turn, border.name, Interval.of_day(today), series=(), reasons=reasons
            )
            turn.send(document, border.neighbour, MarketRole.SYSTEM_OPERATOR)
        for office in border.allocators:
            text = f"No standard document tells the auction office {office} of this. {task}"
            turn.raise_alarm(f"by-hand/{office}-{event.party}/{turn.entry}", text)


def follow_exclusion(turn: Turn, sender: Sender, document: Document) -> None:
    """Bar or readmit a trader, as the neighbour that holds the long-term auctions reports."""
    # The borders on which the sender is both the neighbour and the long-term office.
    borders = [
        border
        for border in turn.setup.borders
        if border.external_office(Timeframe.LONG_TERM) == border.neighbour == sender.eic
    ]
    if not borders:
        raise Refusal(ReasonCode.SENDER, f"{sender.eic} holds no long-term auctions for this node.")
    for notice in EXCLUSION.find_in(document):
        for border in borders:
            if notice["change"] == "excluded":
                turn.put(Barred(border=border.name, eic=notice["party"]))
            elif barred := turn.get(Barred, f"{border.name}/{notice['party']}"):
                turn.remove(barred)
