"""The notices at the top of the board, with one for all that follows from a party's silence."""

from collections.abc import Sequence
from datetime import datetime

from msgspec import Struct

from adapter.core.engine.setup import Border
from adapter.core.market.matching.intraday.outage import alarm_of
from adapter.core.market.model.sessions import Session
from adapter.service.delivery.deliveries import Delivery
from adapter.service.upkeep.severity import Severity
from adapter.service.views.alarms import StandingAlarm

# The topics of the alarms that say that a party cannot be reached. Their ids end with its EIC.
_UNREACHABLE = "stuck", "poll", "witness-silent"


class LateDocument(Struct, frozen=True):
    """A document that the neighbour should have sent by now."""

    session: Session
    # Such as "closing schedule".
    name: str
    due: datetime
    # Whether the neighbour is so late that the operator may confirm without it.
    overdue: bool


class Notice(Struct, frozen=True):
    """One alarm, or all that is wrong with the link to one party."""

    # The party that is late or cannot be reached. Empty if the notice is of a single other alarm.
    party: str
    alarms: list[StandingAlarm]
    # The late documents that no alarm names, as before it is raised or once it has been cleared.
    late: list[LateDocument]
    stuck: list[Delivery]

    @property
    def unacknowledged(self) -> list[StandingAlarm]:
        return [alarm for alarm in self.alarms if not alarm.acknowledged]

    @property
    def is_acknowledged(self) -> bool:
        return bool(self.alarms) and not self.unacknowledged and not self.late

    @property
    def severity(self) -> Severity:
        severities = [alarm.severity for alarm in self.alarms]
        if self.stuck or any(document.overdue for document in self.late):
            severities.append(Severity.CRITICAL)
        if self.late:
            severities.append(Severity.WARNING)
        return min(severities, key=list(Severity).index)

    @property
    def unexplained(self) -> list[Delivery]:
        """The stuck deliveries whose error none of the alarms gives."""
        texts = [alarm.text for alarm in self.alarms]
        return [found for found in self.stuck if not any(found.error in text for text in texts)]


def notices(
    alarms: Sequence[StandingAlarm],
    borders: Sequence[Border],
    late: Sequence[LateDocument],
    stuck: Sequence[Delivery],
) -> list[Notice]:
    """Return the notices: those that nobody has acknowledged first, and then by severity."""
    standing = {alarm.id for alarm in alarms}
    neighbours = {border.name: border.neighbour for border in borders}
    silent = [neighbours[document.session.border] for document in late]
    by_party = {
        party: Notice(party, [], [], [found for found in stuck if found.party == party])
        for party in (*silent, *(delivery.party for delivery in stuck))
    }
    for party, document in zip(silent, late, strict=True):
        if _alarm_of(document.session) not in standing:
            by_party[party].late.append(document)
    single = []
    for alarm in alarms:
        if notice := by_party.get(_party_of(alarm, borders)):
            notice.alarms.append(alarm)
        else:
            single.append(Notice("", [alarm], [], []))
    order = list(Severity)
    return sorted(
        [*by_party.values(), *single],
        key=lambda notice: (notice.is_acknowledged, order.index(notice.severity)),
    )


def _alarm_of(session: Session) -> str:
    """Return the id of the alarm that the session waits for the neighbour."""
    return alarm_of(session.border) if session.window else f"neighbour/{session.id}"


def _party_of(alarm: StandingAlarm, borders: Sequence[Border]) -> str:
    """Return the party whose silence has raised the alarm, or "" if it has another cause."""
    if alarm.id.partition("/")[0] in _UNREACHABLE:
        return alarm.id.rpartition("/")[2]
    named = (border for border in borders if alarm.id.startswith(f"neighbour/{border.name}-"))
    return next((border.neighbour for border in named), "")
