"""Other people's files: each is read with the values it holds, or refused for a fault it has."""

import gzip
import re
from decimal import Decimal

import pytest
from lxml import etree
from msgspec.structs import replace

from adapter.documents.convert.files import convert
from adapter.documents.formats.mapping import CIM
from tests.support.desk import CODEC
from tests.support.market import HU
from tests.support.reference import REFERENCE, assert_officially_valid, needs_reference

pytestmark = needs_reference
NTC = "legacy/gridcapa-ntc/NTC2_"
# The kind and format of each readable file, by the start of its path.
READ = {
    "cim/acks/ACK_negative": "acknowledgement cim-7.0",
    "cim/acks/ACK_positive": "acknowledgement cim-7.0",
    "cim/acks/SN_Negative_Acknowledgement_MarketDocument_Document": "acknowledgement cim-8.1",
    "cim/acks/SN_Negative_Acknowledgement_MarketDocument_TimeSeries": "acknowledgement cim-8.1",
    "cim/acks/SN_Positive": "acknowledgement cim-8.1",
    "cim/acks/SVK_Negative_Acknowledgement_MarketDocument_Document": "acknowledgement cim-8.1",
    "cim/acks/SVK_Negative_Acknowledgement_MarketDocument_TimeSeries": "acknowledgement cim-8.1",
    "cim/acks/SVK_Positive": "acknowledgement cim-8.1",
    "cim/baltic-rcc/LT_LV": "capacity cim-8.3",
    "cim/baltic-rcc/LV_EE": "capacity cim-8.3",
    "cim/gridcapa-schedule/DA_agregated_schedule_20251014_003.": "schedule cim-5.1",
    "cim/schleupen/20241008_TPS": "schedule cim-5.2",
    "cim/schleupen/20241016_PPS_10Y": "anomaly cim-5.0",
    "cim/schleupen/20241016_PPS_11Y": "acknowledgement cim-7.0",
    "cim/schleupen/20241104_SRQ": "status_request cim-4.0",
    "cim/schleupen/20241104_TPS": "confirmation cim-5.0",
    "cim/transparency/market111_a": "publication cim-7.3",
    "cim/transparency/market121_a_explicit_allocations_auction": "publication cim-7.0",
    "cim/transparency/market121_a_explicit_allocations_use": "publication cim-7.0",
    "cim/transparency/market121_b": "publication cim-7.0",
    "cim/transparency/market121_c": "publication cim-7.0",
    "cim/transparency/market121_h": "publication cim-7.0",
    "cim/transparency/transmission111_a": "publication cim-7.0",
    "cim/transparency/transmission121_f": "publication cim-7.0",
    f"{NTC}20250330_2D1": "capacity ecan-4.0",
    f"{NTC}20251026_2D1": "capacity ecan-4.0",
    "legacy/schleupen/2024-11-13T09": "confirmation ess-2.3",
    "legacy/schleupen/20240125_PPS_*_002.": "schedule ess-4.1",
    "legacy/schleupen/20240125_PPS_*_ANO": "anomaly ess-4.1",
    "legacy/schleupen/20240126_TPS": "confirmation ess-4.1",
    "legacy/schleupen/20241018_PPS": "acknowledgement ess-2.3",
    "legacy/schleupen/20241022_SRQ": "status_request ess-2.3",
    "legacy/schleupen/20241022_TPS": "schedule ess-2.3",
    "legacy/schleupen/20241105_TPS": "anomaly ess-2.3",
    "legacy/schleupen/20241113_TPS": "confirmation ess-2.3",
    "legacy/schleupen/20241114_SRQ": "status_request ess-2.3",
    "legacy/schleupen/rejected-by-vendor/20241114": "schedule ess-2.3",
}
REFUSED = {
    "cim/gridcapa-schedule/*_multiple": "product is 'XXXXXXXXXXXXXX'",
    f"{NTC}20210624_2D5_AT-IT1-no-import": "has 3 points .* has 2 steps",
    f"{NTC}20210624_2D5_AT-IT1-test-96": "has 96 points .* has 2 steps",
    f"{NTC}20210624_2D5_AT-IT1-test-missing": "has 7 points .* has 2 steps",
    f"{NTC}20210624_2D5_AT-IT1-test.": "has 24 points .* has 2 steps",
    f"{NTC}20210624_2D5_CH-IT1-test-96": "has 96 points .* has 2 steps",
    f"{NTC}20210624_2D5_CH-IT1-test-missing": "has 19 points .* has 2 steps",
    f"{NTC}20210624_2D5_CH-IT1-test.": "has 24 points .* has 2 steps",
    f"{NTC}20210901_2D1_AT-IT1.": "has 24 points .* has 1 step",
    f"{NTC}20210901_2D1_CH-IT1.": "has 24 points .* has 1 step",
    f"{NTC}20210901_2D1_FR-IT1.": "has 24 points .* has 1 step",
    f"{NTC}20210901_2D1_SI-IT1.": "has 24 points .* has 1 step",
    f"{NTC}20210901_2D1_CH-IT1-bad": "has 21 of the 23 points",
    f"{NTC}20250330_2D5": "has 92 points .* has 23 steps",
    f"{NTC}20251026_2D5": "has 100 points .* has 2 steps",
    "legacy/ree/signature-test-1": "has 2 of the 24 points",
    "legacy/ree/signature-test-5": "has 2 of the 24 points",
    "legacy/schleupen/rejected-by-vendor/20240125": "expected SenderIdentification",
}


def sample(start):
    (path,) = (REFERENCE / "entsoe/samples").glob(f"{start}*")
    return path


def test_every_sample_is_listed():
    files = [path for path in (REFERENCE / "entsoe/samples").rglob("*") if path.is_file()]
    assert sorted(map(sample, [*READ, *REFUSED])) == sorted(files)


def texts(parent, *names):
    found = (e for e in parent.iter(etree.Element) if etree.QName(e).localname in names)
    return [(e.get("v") or e.text).strip() for e in found]


@pytest.mark.parametrize("name", READ)
def test_a_sound_sample_is_read_with_its_values(name):
    data = sample(name).read_bytes()
    reading = CODEC.read(data)
    document = reading.document
    assert (reading.refusal, f"{document.kind} {reading.format}") == (None, READ[name])
    root = etree.fromstring(gzip.decompress(data) if data[:2] == b"\x1f\x8b" else data)
    assert document.id == texts(root, "mRID", "MessageIdentification", "DocumentIdentification")[0]
    assert [document.sender] == texts(root, "sender_MarketParticipant.mRID", "SenderIdentification")
    periods = [period for series in document.series for period in series.periods]
    for period, element in zip(periods, root.iter("{*}Period"), strict=True):
        positions = list(map(int, texts(element, "position", "Pos")))
        megawatts = [Decimal(kw) / 1000 for kw in period.kw]
        for got, names in (megawatts, ("quantity", "Qty")), (period.price, ("price.amount",)):
            stated = dict(zip(positions, map(Decimal, texts(element, *names)), strict=False))
            held = [stated[max(p for p in stated if p <= n)] for n in range(1, period.count + 1) if stated]  # fmt: skip
            assert list(got) == held
        assert str(period.interval) == "/".join(texts(element, "start", "end", "TimeInterval"))


@pytest.mark.parametrize("name", [name for name in READ if name.startswith("legacy")])
def test_a_legacy_sample_becomes_valid_cim(name):
    document = CODEC.read(sample(name).read_bytes()).document
    if document.kind == "anomaly" and not document.series:
        document = replace(document, domain=HU.area)  # it names no area to derive one from
    body = convert(CODEC, document, CIM).body
    assert_officially_valid(body)
    assert {(s.id, s.periods) for s in CODEC.read(body).document.series} == {(s.id, s.periods) for s in document.series}  # fmt: skip


@pytest.mark.parametrize("name", REFUSED)
def test_a_faulty_sample_is_refused_for_its_fault(name):
    assert re.search(REFUSED[name], str(CODEC.read(sample(name).read_bytes()).refusal))
