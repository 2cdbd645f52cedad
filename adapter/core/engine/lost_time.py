"""The record of a restore from a backup, by which a node loses all that came after the backup.

Other parties may still hold documents that the node sent in that lost time. New documents must not
repeat their ids or revision numbers.
"""

from datetime import datetime
from typing import ClassVar

from adapter.core.engine.records import Record

# How many revision numbers of a document are skipped after a restore.
SKIPPED_REVISIONS = 50


class LostTime(Record, frozen=True, kw_only=True):
    """The time lost by the latest restore. A node that was never restored has no such record."""

    kind: ClassVar[str] = "lost_time"
    since: datetime
    until: datetime
    # A suffix that keeps new document ids unique. The ids are made from entry numbers, and those
    # may be used again after a restore. It also names a new series of invoices.
    mark: str

    @property
    def key(self) -> str:
        return ""
