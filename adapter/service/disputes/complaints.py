"""Filing complaints and looking them up."""

from datetime import date, datetime

import msgspec
from msgspec.structs import asdict, replace
from sqlalchemy import Connection

from adapter.archive.entry import Entry, EntryKind
from adapter.core.engine.senders import Role
from adapter.core.market.complaints import Attachment, Complaint, FileComplaint
from adapter.core.values.calendar import day_of
from adapter.core.values.faults import Unknown
from adapter.service.callers.tokens import Principal, may_see_data_of
from adapter.service.disputes.archive import fetch, may_read, record_look
from adapter.service.node import Node
from adapter.store import journal
from adapter.store.records import StoredRecords


async def file_complaint(
    node: Node,
    by: Principal,
    action: FileComplaint,
    key: str = "",
    arrived_at: datetime | None = None,
) -> Complaint:
    """File a trader's complaint, always in its own name.

    The complaint may cite only entries that the trader can read. `key` is the idempotency key.
    """

    def check_cited(connection: Connection) -> None:
        for number in action.entries:
            entry = journal.get(connection, number)
            if not (entry and may_read(StoredRecords(connection), by, entry, node.clock.now())):
                raise Unknown(f"There is no entry {number} for you.")

    by.require(Role.TRADER)
    # Nothing that arrived later is decided during the check, so that the complaint can still be
    # stamped with its time of arrival.
    with node.holding_watermark(arrived_at):
        await node.read(check_cited)
    answer = await node.act(by, replace(action, party=by.party), key, arrived_at)
    # If the key was used before, the result is plain JSON, which this turns into a `Complaint`.
    return msgspec.convert(answer.result, Complaint)


def complaint_view(complaint: Complaint, today: date) -> dict[str, object]:
    """Return the complaint's fields with its state: open, overdue or answered."""
    late = complaint.escalates_after and today > complaint.escalates_after
    state = "answered" if complaint.answered else "overdue" if late else "open"
    return {**asdict(complaint), "state": state}


async def complaints(node: Node, who: Principal) -> list[dict[str, object]]:
    """Return the complaints that the caller may see: its own, or all for operators and auditors."""

    def query(connection: Connection) -> dict[Complaint, Entry | None]:
        filed = StoredRecords(connection).find(Complaint)
        return {
            complaint: journal.get(connection, complaint.entry)
            for complaint in filed
            if may_see_data_of(who, complaint.party)
        }

    found = await node.read(query)
    # Whenever someone is shown another party's messages, that is journaled.
    await record_look(node, who, "complaints", filter(None, found.values()))
    return [complaint_view(complaint, day_of(node.clock.now())) for complaint in found]


async def attachment(node: Node, who: Principal, number: int, position: int) -> Attachment:
    """Return a file that is attached to the complaint in entry `number`, counting from 1."""
    entry, body, _ = await fetch(node, who, number)
    if entry.kind is EntryKind.ACTION and entry.subject == FileComplaint.verb:
        files = msgspec.convert(msgspec.json.decode(body).get("attachments", []), list[Attachment])
        if 1 <= position <= len(files):
            return files[position - 1]
    raise Unknown(f"Entry {number} has no attachment {position}.")
