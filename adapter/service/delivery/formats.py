"""Showing and setting the formats in which the node writes documents to a party.

By default a party is answered in the formats that it sends. A *profile* fixes them instead.
"""

from sqlalchemy import Connection

from adapter.core.engine.senders import Role
from adapter.core.engine.turn import Turn
from adapter.core.values.codes import Kind
from adapter.documents.formats.mapping import CIM, mapping_for
from adapter.service.access.administration import role_of
from adapter.service.callers.tokens import Principal
from adapter.service.deciding.reply_formats import PROFILES, Profile, ReplyFormats, used_formats
from adapter.service.node import SENDERS, Node
from adapter.store.records import StoredRecords


async def formats_of_party(node: Node, by: Principal, eic: str) -> dict[str, object]:
    """Return the party's profile, its code table, and the format used for each document kind."""
    await _require_party_or_operator(node, by, eic)

    def query(connection: Connection) -> dict[str, object]:
        reply_formats = ReplyFormats(connection, used_formats(connection))
        # A mapping is the layout of one kind of document in one format. A kind that has none in the
        # party's format is written in CIM.
        wanted = {kind: mapping_for(kind, reply_formats.format_for(eic, kind)) for kind in Kind}
        used = {kind: mapping or mapping_for(kind, CIM) for kind, mapping in wanted.items()}
        # This turn decides no entry. It only looks up which ENTSO-E codes the party uses.
        turn = Turn(StoredRecords(connection), node.clock.now(), entry=0)
        return {
            "party": eic,
            "profile": PROFILES.get(connection, eic),
            "codes": turn.codes_of(eic),
            "formats": {kind: str(mapping.format) for kind, mapping in used.items() if mapping},
        }

    return await node.read(query)


async def set_profile(node: Node, by: Principal, eic: str, profile: Profile | None) -> None:
    """Fix the party's formats, or with None go back to answering in the formats that it sends."""
    by.require(*SENDERS)  # the roles that send documents, which an auditor does not
    await _require_party_or_operator(node, by, eic)
    await (node.write(PROFILES.put, eic, profile) if profile else node.write(PROFILES.remove, eic))
    await node.note(by, "set-format", {"party": eic, "profile": profile})


async def _require_party_or_operator(node: Node, by: Principal, eic: str) -> None:
    """Refuse unless the caller is this party or the operator, and the party exists."""
    if by.party != eic:
        by.require(Role.OPERATOR)
    await role_of(node, eic)  # Refuses an unknown party.
