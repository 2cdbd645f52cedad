"""How urgent each alarm is."""

from enum import StrEnum

from adapter.core.engine.turn import Alarm


class Severity(StrEnum):
    # The two TSOs may confirm different MW or too many, or a deadline may be missed.
    CRITICAL = "critical"
    # The alarm must be dealt with in this shift.
    WARNING = "warning"
    # The alarm can wait for office hours.
    NOTICE = "notice"


# The topic is an alarm's id up to the first "/". A topic that is not listed is critical.
_SEVERITY_BY_TOPIC = {
    **dict.fromkeys(
        (
            "amqp",
            "capacity",
            "endpoint-folder",
            "folder",
            "poll",
            "poll-skipped",
            "prices",
            "stranger",
            "suspended",
            "undelivered",
            "unpaid",
            "witness-silent",
        ),
        Severity.WARNING,
    ),
    **dict.fromkeys(
        (
            "certificate",
            "comparing",
            "complaint",
            "debtor",
            "default",
            "guarantee",
            "issuer",
            "timestamp",
        ),
        Severity.NOTICE,
    ),
}


def severity_of(alarm: Alarm) -> Severity:
    return _SEVERITY_BY_TOPIC.get(alarm.id.partition("/")[0], Severity.CRITICAL)
