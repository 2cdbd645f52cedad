"""Looking at, and fixing, the formats in which a party is written to."""

from sqlalchemy import Connection

from adapter.core.engine.senders import Role
from adapter.core.engine.turn import Turn
from adapter.core.values.codes import Kind
from adapter.documents.formats.mapping import CIM, mapping_for
from adapter.service.access.administration import role_of
from adapter.service.callers.tokens import Principal
from adapter.service.deciding.dialects import PROFILES, Dialects, Profile
from adapter.service.node import SENDERS, Node
from adapter.store.records import StoredRecords


async def formats_of_party(node: Node, by: Principal, eic: str) -> dict[str, object]:
    """Its profile, and the format that each kind of document would have now."""
    await _require_own(node, by, eic)

    def query(connection: Connection) -> dict[str, object]:
        dialects = Dialects(connection)
        wanted = {kind: mapping_for(kind, dialects.format_for(eic, kind)) for kind in Kind}
        used = {kind: one or mapping_for(kind, CIM) for kind, one in wanted.items()}
        return {
            "party": eic,
            "profile": PROFILES.get(connection, eic),
            "codes": Turn(StoredRecords(connection), node.clock.now(), 0).codes_of(eic),
            "formats": {kind: str(one.format) for kind, one in used.items() if one},
        }

    return await node.read(query)


async def set_profile(node: Node, by: Principal, eic: str, profile: Profile | None) -> None:
    """Without a profile, the party is again answered in what it uses."""
    by.require(*SENDERS)
    await _require_own(node, by, eic)
    await (node.write(PROFILES.put, eic, profile) if profile else node.write(PROFILES.remove, eic))
    await node.note(by, "set-format", {"party": eic, "profile": profile})


async def _require_own(node: Node, by: Principal, eic: str) -> None:
    if by.party != eic:
        by.require(Role.OPERATOR)
    await role_of(node, eic)
