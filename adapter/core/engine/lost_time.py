"""The time that a node has lost, if it was ever restored from a backup."""

from datetime import datetime
from typing import ClassVar

from adapter.core.engine.records import Record

# How many revisions of a document are passed over, since some may have been sent in the lost time.
SKIPPED = 50


class LostTime(Record, frozen=True, kw_only=True):
    """Of the last restore."""

    kind: ClassVar[str] = "lost_time"
    since: datetime
    until: datetime
    # Entry numbers are used again after a restore, so documents' ids get this as well.
    mark: str

    @property
    def key(self) -> str:
        return ""
