"""A neighbour's rights and results mean different things, by what they hold and who wrote them."""

from adapter.core.engine.amendments import DEFAULT_BY_THE_BOOK, STANDING_LIMITS
from adapter.core.engine.lost_time import LostTime
from adapter.core.engine.senders import Sender
from adapter.core.engine.turn import Turn
from adapter.core.market.agreement import catching_up, exclusions
from adapter.core.market.auctions import neighbour
from adapter.core.market.auctions.results import TOTAL_PREFIX
from adapter.core.market.curtailment import following
from adapter.core.market.curtailment.wire import states_a_limit
from adapter.core.market.matching import actions as session_actions
from adapter.core.market.offices import statements
from adapter.core.market.rights import mirror
from adapter.core.values.codes import Contract, DocumentType, ReasonCode
from adapter.core.values.messages import Document


def _runs_other_software(turn: Turn, sender: Sender) -> bool:
    theirs = (border for border in turn.setup.borders if border.neighbour == sender.eic)
    return any(border.neighbour_software != "tieline" for border in theirs)


def neighbours_rights(turn: Turn, sender: Sender, document: Document) -> None:
    if document.has_reason(ReasonCode.CURTAILMENT):
        following.follow_curtailment(turn, sender, document)
    elif states_a_limit(document) and not document.series and turn.amended(STANDING_LIMITS):
        following.follow_limit(turn, sender, document)
    elif document.type == DocumentType.REGISTER and _is_copy_of_ours(turn, document):
        catching_up.compare_register(turn, sender, document)
    elif not document.series and any(
        session_actions.MOVED_GATES.fullmatch(one.text) for one in document.reasons
    ):
        session_actions.follow_moved_gates(turn, sender, document)
    elif (
        not document.series
        and any(exclusions.EXCLUSION.fullmatch(one.text) for one in document.reasons)
        and turn.amended(DEFAULT_BY_THE_BOOK)
    ):
        exclusions.follow_exclusion(turn, sender, document)
    elif _runs_other_software(turn, sender):
        statements.receive_rights(turn, sender, document)
    else:
        mirror.follow_register(turn, sender, document)


def _is_copy_of_ours(turn: Turn, document: Document) -> bool:
    """Only a restored node asks for one."""
    asked = turn.get(LostTime, "") is not None
    ends = (
        (turn.setup.crossing(s.id, s.out_area, s.in_area)[0], s.contract) for s in document.series
    )
    return asked and not any(b.office_abroad(contract != Contract.DAILY) for b, contract in ends)


def neighbours_results(turn: Turn, sender: Sender, document: Document) -> None:
    # A Tieline never revises its results, so others under the same name come from a restore.
    revised = _runs_other_software(turn, sender) and not document.id.startswith(TOTAL_PREFIX)
    (statements.receive_results if revised else neighbour.receive_total_result)(
        turn, sender, document
    )
