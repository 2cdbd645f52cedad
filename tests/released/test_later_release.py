"""This release's data and evidence, under one that words, rules and counts days differently."""

from datetime import date

import pytest

from tests.support.accounts import ISSUER
from tests.support.daemons import tieline
from tests.support.disputed import AUDITOR, edit, export, play_the_day, rewrite_history
from tests.support.market import A, B, C
from tests.support.releases import edited

CORRECTION = 'SMALL_BIDS = _amendment("small-bids", "a bid of less than 25 MW is refused")\nSALT_FOR_EACH_AUCTION ='
EDITS = (
    # Wording: in acknowledgements, results, records, alarms and on invoices.
    ("core/engine/envelope.py", '"Accepted."', '"Thank you."'),
    ("core/market/auctions/admission.py", "this came at", "yours arrived at"),
    ("core/market/auctions/results.py", "Accepted in part.", "Cut to fit."),
    ("core/market/auctions/offers.py", "Bids close at", "The gate is at"),
    ("core/market/auctions/offers.py", "has no capacity.", "lacks an offer."),
    ("accounting/templates/bill.html", "Please pay", "Kindly transfer"),
    # A rule.
    ("core/engine/amendments.py", "SALT_FOR_EACH_AUCTION =", CORRECTION),
    ("core/market/auctions/bids.py", "def receive_bids(", "from adapter.core.engine.amendments import SMALL_BIDS\ndef receive_bids("),
    ("core/market/auctions/bids.py", "    entries = (turn.receipt,)",
     "    if max(mw) < 25 and turn.amended(SMALL_BIDS):\n        raise Refusal(ReasonCode.QUANTITY, 'Too small.')\n    entries = (turn.receipt,)"),
    # The auction's day becomes a holiday, and the market's clocks go by another zone.
    ("service/config/calendars.py", "years=YEARS))", "years=YEARS)) | {date(2027, 1, 11)}"),
    ("core/values/calendar.py", "Europe/Brussels", "Europe/Lisbon"),
)  # fmt: skip


@pytest.fixture(scope="module")
def later(tmp_path_factory):
    return edited(tmp_path_factory.mktemp("later"), *EDITS)


@pytest.fixture
def node(desk):
    node = play_the_day(desk("hu-hr-daily"))
    node.act(ISSUER)
    node.at(date(2027, 1, 21))
    assert node.sent(A, "invoice")
    return node


def checks(later, node):
    folder = node.config.parent
    (folder / "day.zip").write_bytes(export(node, AUDITOR))
    (folder / "node.pem").write_bytes(node.node.keys.certificate_pem)
    yield later.tieline("archive", "audit", "--config", node.config)
    yield later.tieline("verify", folder / "day.zip", "--certificate", folder / "node.pem")


@pytest.mark.slow
def test_old_data_passes_and_the_correction_is_named(later, node):
    for done in checks(later, node):
        assert done.returncode == 0, done.stdout + done.stderr
        # B's bid of 22 MW, and its late one, which would have had a further cause.
        assert (
            f"A correction would decide entries {node.bid[B]}, {node.late} differently: small-bids (a bid of"
            in done.stdout
        )


@pytest.mark.slow
def test_a_forgery_does_not(later, node):
    (result,) = (entry for entry, _ in node.sent(C, "allocation_result"))
    rewrite_history(node, edit(result.number, b">18<", b">19<"))
    for done in checks(later, node):
        assert (done.returncode, f"entry {result.number} (allocation_result" in done.stdout) == (
            1,
            True,
        )


@pytest.mark.slow
def test_this_release_neither_runs_on_nor_accuses_what_a_later_one_decided(tmp_path, configure):
    later, config = edited(tmp_path / "later", *EDITS[6:9]), configure("hu-hr-daily")
    start = f"from pathlib import Path; from adapter.service.bootstrap import open_node; from adapter.service.config.settings import load_settings\nwith open_node(load_settings(Path({str(config)!r}))): pass"
    assert later.run("-c", start).returncode == 0
    for words, expected in (
        (["serve"], "has decided here; use that one"),
        (["archive", "audit"], "check it with that or a later one"),
    ):
        done = tieline(*words, "--config", config)
        assert (done.returncode, expected in done.stderr) == (1, True), done.stderr
