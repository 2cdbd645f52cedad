"""Run by an earlier release. It leaves a node with messages in its inbox, and its evidence."""

import sys
from pathlib import Path

from adapter.archive.entry import EntryKind
from adapter.cli.demo.sandbox import border_settings, write_settings
from adapter.service.disputes.receipts import receipt
from adapter.store import inbox
from tests.support.daemons import amend
from tests.support.desk import CODEC, Desk, as_bytes
from tests.support.market import HR, HU, MONDAY, MORNING, A, B, C, D, E, bids, capacity, when

try:
    from adapter.documents.formats.mapping import CSV
    from tests.support import disputed
except ImportError:  # 0.1.0
    from adapter.documents.mapping import CSV

    from tests.archive import disputed

folder, *database = sys.argv[1:]
border = border_settings(HU, HR, ["hu-hr-daily"], ["hu-hr-daily"])
config = amend(write_settings(Path(folder), HU, [border], MORNING), *database)
with Desk(config) as desk:
    disputed.with_auditor(desk).send(capacity(100))
    desk.at("09:00")
    table = desk.send(CODEC.write(bids(A, (30, 5)), CSV), A).entry
    desk.send(bids(E, (5, 1)))
    proofs = {
        "auditor": disputed.export(desk, disputed.AUDITOR),
        "trader": disputed.export(desk, A),
        "receipt": disputed.ask(desk, receipt, A, table).body,
        "node.pem": desk.node.keys.certificate_pem,
    }
    for name, content in proofs.items():
        config.with_name(name).write_bytes(content)
    # Not in the order of their stamps, as several daemons may hand them in.
    waiting = [
        inbox.Arrival(
            ticket=party,
            stamp=when(MONDAY, clock),
            kind=EntryKind.DOCUMENT,
            party=party,
            role=desk.principal(party).role,
            body=as_bytes(bids(party, (50, 5))),
        )
        for party, clock in ((C, "09:59:59.5"), (B, "09:59:59"), (D, "10:00:00.5"))
    ]
    with desk.node.database.write() as connection:
        inbox.add(connection, waiting)
