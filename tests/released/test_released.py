"""Data of every release opens, whole, in this one."""

import shutil
from pathlib import Path

import msgspec
import pytest

from adapter.core.engine.amendments import MAINTENANCE_TO_FIT, SERIES_LIMIT, STANDING_LIMITS
from adapter.core.engine.records import kinds
from adapter.core.market.settlement.invoices import Invoice
from adapter.core.market.settlement.ledger import Posting
from adapter.service.access.users import find_user
from adapter.service.disputes.archive import verify_archive
from adapter.service.replay.audit import Audit
from adapter.store import journal
from tests.released.make import DAILY, DAY
from tests.support.accounts import balance
from tests.support.desk import Desk
from tests.support.disputed import command, make_certificate
from tests.support.market import A, line, neighbour_schedule, nomination

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/root.txt"))
PROOFS = sorted(Path(__file__).parent.glob("*/proofs/*"))


@pytest.fixture(params=RELEASES, ids=lambda path: path.name)
def office(request, tmp_path):
    folder = shutil.copytree(request.param, tmp_path / "node")
    office = Desk(folder / "tieline.toml")
    office.release = request.param.name
    office.open()
    yield office
    office.__exit__(None)


def test_there_is_data_of_a_release():
    assert RELEASES and PROOFS


def test_the_archive_is_as_it_was_and_the_audit_agrees(office):
    size, root = (office.config.parent / "root.txt").read_text().split()
    checkpoints = office.read(lambda connection: list(journal.all_checkpoints(connection)))
    (released,) = (checkpoint for checkpoint in checkpoints if checkpoint.size == int(size))
    assert released.root.hex() == root
    verify_archive(office.node.database, [released])
    assert office.read(lambda c: Audit(c, office.node.message_io).run().differences) == []


def test_every_record_is_read_with_all_its_fields(office):
    known, rows = {record_type.kind: record_type for record_type in kinds()}, office.state()
    assert len({kind for kind, _, _ in rows}) >= 30
    for kind, key, body in rows:
        record = msgspec.json.decode(body, type=known[kind])
        assert record.key == key
        assert msgspec.json.decode(body).keys() <= set(record.__struct_encode_fields__)
    assert office.read(find_user, "trader-a").party == A


def test_the_accounts_add_up_as_before(office):
    ledger, invoices = office.find(Posting, A), office.find(Invoice, A)
    totals = balance(office, A)
    assert totals["balance_eur"] * 100 == sum(posting.line.cents for posting in ledger) != 0
    assert totals["open_eur"] * 100 == sum(invoice.open_cents for invoice in invoices)


def test_the_day_goes_on(office):
    trade = line("d", A, A, office.cai(A, DAILY), 20, DAY)
    office.send(nomination(A, trade, day=DAY, id="DAILY"))
    office.at("14:30")
    office.send(neighbour_schedule(office.now, trade, day=DAY))
    # The curtailment took all daily rights from 17:00 to 19:00.
    assert office.confirmed(A) == {"d": [20] * 17 + [0, 0] + [20] * 5}


def test_a_correction_is_not_named_where_it_would_only_keep_more_notes(office):
    corrected = office.read(lambda c: Audit(c, office.node.message_io).run().corrected)
    assert {SERIES_LIMIT, MAINTENANCE_TO_FIT}.isdisjoint(corrected)
    # Release 0.1.0 kept no limit when it curtailed.
    assert (STANDING_LIMITS in corrected) == (office.release == "0.1.0")


@pytest.mark.parametrize("proof", PROOFS, ids=lambda path: f"{path.parents[1].name}-{path.stem}")
def test_its_bundles_and_receipts_verify_under_its_own_certificate_alone(proof, tmp_path):
    done = command("verify", proof, "--certificate", proof.parents[1] / "node.pem")
    assert done.exit_code == 0, done.output
    assert (f"Cleared again: {DAILY}" in done.output) == (proof.stem == "auditor")
    make_certificate(tmp_path, "other")
    done = command("verify", proof, "--certificate", tmp_path / "other.pem")
    assert (done.exit_code, "certificate" in done.output.partition("does not hold")[2]) == (
        1,
        True,
    ), done.output
