"""The record of a start at which messages had long been waiting for their decision."""

from datetime import datetime
from typing import ClassVar

from adapter.core.engine.records import Record


class LateStart(Record, frozen=True, kw_only=True):
    """The time of the latest such start.

    Those messages keep their stamps, and so do the gates between them. Only this record shows that
    they take effect much later.
    """

    kind: ClassVar[str] = "late_start"
    at: datetime

    @property
    def key(self) -> str:
        return ""
