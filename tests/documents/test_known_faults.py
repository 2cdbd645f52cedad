"""Each file in `files/` was once misread, or refused though it is sound."""

from datetime import date
from decimal import Decimal

import pytest

import adapter
from adapter.accounting.statements import read_payments
from adapter.archive.senders import Signer
from adapter.core.values.calendar import Interval
from adapter.core.values.faults import Refusal
from adapter.service.old_releases.signatures import OldSigner
from tests.support.examples import AUTUMN, FILES, SPRING, read
from tests.support.market import MORNING, A, mw

WEDNESDAY = date(2027, 1, 13)
REFUSED = {
    "01-day-in-local-hours.csv": "wrap round midnight",
    "01c-hour-number-disagrees.csv": "wrap round midnight",
    "02-zone-heading-mentions-cet.csv": "times are in EET",
    "03-monthly-bid-eur-per-mw.csv": "is priced by MW; expected EUR/MWh",
    "05-mwh-in-title.csv": "Cell A1 speaks of MWh",
    "06-unknown-row-linked-bids.csv": "speaks of Linked",
    "11-indivisible-bid.xml": "indivisible",
    "12-legacy-bid.xml": "Legacy bids are not supported",
}
# Step n holds 10 x n MW.
READ = {
    "06c-unknown-row-series-id.csv": WEDNESDAY,
    "08-spring-hours-skip-3.csv": SPRING,
    "08c-star-unsorted.csv": AUTUMN,
    "08d-empty-3b-row.csv": WEDNESDAY,
    "09-pos-labels.xlsx": WEDNESDAY,
    "09b-lookup-sheet.xlsx": WEDNESDAY,
    "14-own-layout.xls": WEDNESDAY,
    "14b-own-layout.ods": WEDNESDAY,
    "15-one-row-a-series.csv": WEDNESDAY,
    "15b-one-row-a-bid-hour.csv": WEDNESDAY,
    "16-in-soap.xml": WEDNESDAY,
    "16b-in-zip.zip": WEDNESDAY,
}


def contents(name):
    return (FILES / name).read_bytes()


@pytest.mark.parametrize("name", REFUSED)
def test_it_is_refused_with_its_cause(name):
    assert REFUSED[name] in " ".join(fault.text for fault in adapter.validate(FILES / name))


@pytest.mark.parametrize("name", READ)
def test_it_is_read_with_each_value_in_its_step(name):
    (series,), day = read(contents(name)).series, Interval.of_day(READ[name])
    assert (series.periods[0].interval, mw(series)) == (day, [10 * n for n in range(1, day.minutes // 60 + 1)])  # fmt: skip
    assert adapter.validate(FILES / name) == []


def test_ess_names_give_a_series_its_id_and_version():
    (series,) = read(contents("06c-unknown-row-series-id.csv")).series
    assert (series.id, series.version) == ("EXPORT-7", 3)


def test_a_code_under_another_scheme_is_no_bad_eic():
    assert adapter.validate(FILES / "10-gs1-party.xml") == []


def test_a_debit_is_no_credit_and_two_amounts_must_agree():
    assert [payment.amount for payment in read_payments(contents("04-bank-debit-column.csv"))] == [Decimal(-500)]  # fmt: skip
    with pytest.raises(Refusal, match="two columns give the amount"):
        read_payments(contents("04c-bank-two-amount-columns.csv"))


@pytest.mark.parametrize(
    ("name", "refused_by_old_releases"),
    [
        ("07-signed-with-stylesheet.xml", "does not fit"),
        ("07b-signed-inclusive-c14n.xml", "enveloped signature is not accepted"),
    ],
)
def test_a_valid_signature_holds_and_only_for_what_it_covers(name, refused_by_old_releases):
    signer = Signer(A, (contents("07-certificate.pem").decode(),), True)
    assert read(signer.content_of(contents(name), b"", MORNING)) == read(contents(name))
    changes = [(b"<quantity>1", b"<quantity>9"), (b"?>", b'?><?xml-stylesheet href="other"?>')]
    for old, new in changes:
        with pytest.raises(Refusal, match="does not fit"):
            signer.content_of(contents(name).replace(old, new, 1), b"", MORNING)
    with pytest.raises(Refusal, match=refused_by_old_releases):
        OldSigner(A, signer.certificates, True, amendments=()).content_of(
            contents(name), b"", MORNING
        )
