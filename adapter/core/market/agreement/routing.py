"""Chooses the rule for a rights document or for auction results from the neighbouring TSO.

One kind of document serves several purposes. Which one is meant shows in what it holds, and in
which software wrote it.
"""

from collections.abc import Callable
from typing import NamedTuple

from adapter.core.engine.amendments import (
    COMPARE_CONFIRMED,
    DEFAULT_BY_THE_BOOK,
    STANDING_LIMITS,
    Amendment,
)
from adapter.core.engine.lost_time import LostTime
from adapter.core.engine.senders import Sender
from adapter.core.engine.turn import Turn
from adapter.core.market.agreement import catching_up, exclusions
from adapter.core.market.auctions import neighbour
from adapter.core.market.auctions.results import TOTAL_RESULT_PREFIX
from adapter.core.market.curtailment import following
from adapter.core.market.matching import actions as session_actions
from adapter.core.market.matching import reconciling
from adapter.core.market.model.node_notices import (
    CONFIRMED,
    EXCLUSION,
    LIMIT,
    MOVED_GATES,
    NoticeForm,
)
from adapter.core.market.offices import statements
from adapter.core.market.rights import mirror
from adapter.core.values.codes import DocumentType, ReasonCode
from adapter.core.values.messages import Document
from adapter.core.values.timeframes import Timeframe

_Test = Callable[[Turn, Sender, Document], bool]


class _Route(NamedTuple):
    """One purpose of a rights document: how to recognise it, and the rule that then applies."""

    recognises: _Test
    rule: Callable[[Turn, Sender, Document], object]
    # The amendment that added the route, if any.
    since: Amendment | None = None


def _is_curtailment(turn: Turn, sender: Sender, document: Document) -> bool:
    return document.has_reason(ReasonCode.CURTAILMENT)


def _is_notice(form: NoticeForm) -> _Test:
    """Return the test for a document that holds such a notice, and no series.

    A notice is a sentence of a fixed form among a document's reasons. By it, two Tielines tell each
    other things for which no standard document exists.
    """
    return lambda turn, sender, document: not document.series and bool(form.find_in(document))


def _is_copy_of_our_register(turn: Turn, sender: Sender, document: Document) -> bool:
    """Whether the document is the neighbour's copy of the rights whose office is this node.

    A node asks for that copy only after a restore from a backup, to find out what it has lost.
    """
    # A node has one `LostTime` record, under the key "", if it was ever restored.
    if document.type != DocumentType.REGISTER or turn.get(LostTime, "") is None:
        return False
    for series in document.series:
        border, _ = turn.setup.direction_between(series.id, series.out_area, series.in_area)
        if border.external_office(Timeframe.of(series.contract)):
            return False
    return True


def _is_from_other_software(turn: Turn, sender: Sender, document: Document) -> bool:
    borders = (border for border in turn.setup.borders if border.neighbour == sender.eic)
    return any(border.neighbour_software != "tieline" for border in borders)


# The first route that recognises a document takes it.
_RIGHTS_ROUTES = (
    _Route(_is_curtailment, following.follow_curtailment),
    _Route(_is_notice(LIMIT), following.follow_limit, since=STANDING_LIMITS),
    _Route(_is_copy_of_our_register, catching_up.compare_register),
    _Route(_is_notice(MOVED_GATES), session_actions.follow_moved_gates),
    _Route(_is_notice(EXCLUSION), exclusions.follow_exclusion, since=DEFAULT_BY_THE_BOOK),
    _Route(_is_notice(CONFIRMED), reconciling.receive_statement, since=COMPARE_CONFIRMED),
    _Route(_is_from_other_software, statements.receive_rights),
)


def neighbours_rights(turn: Turn, sender: Sender, document: Document) -> None:
    """Apply a rights document. By default it updates our copy of the neighbour's register."""
    for recognises, rule, since in _RIGHTS_ROUTES:
        if recognises(turn, sender, document) and (since is None or turn.amended(since)):
            rule(turn, sender, document)
            return
    mirror.follow_register(turn, sender, document)


def neighbours_results(turn: Turn, sender: Sender, document: Document) -> None:
    """Apply auction results, which other software may revise and a Tieline may not."""
    # A Tieline's results for an auction change only if it has lost bids in a restore and cleared
    # again. Those must be rejected, not adopted as a revision. The settings may not know that the
    # neighbour runs Tieline, so its form of document id counts too.
    named_by_tieline = document.id.startswith(TOTAL_RESULT_PREFIX)
    if _is_from_other_software(turn, sender, document) and not named_by_tieline:
        statements.receive_results(turn, sender, document)
    else:
        neighbour.receive_total_result(turn, sender, document)
