import random
from datetime import date
from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from lxml import etree
from msgspec.structs import replace

from adapter.core.values.calendar import Interval
from adapter.core.values.codes import Kind
from adapter.core.values.messages import Document, Period, Reason, TimeSeries
from adapter.documents.convert.answers import write_answer
from adapter.documents.convert.files import convert
from adapter.documents.formats.mapping import (
    CIM,
    CSV,
    INLINE,
    XLSX,
    Format,
    all_mappings,
    formats_of,
)
from adapter.documents.xml import slices
from adapter.documents.xml.periods import COLUMNS
from adapter.documents.xml.write import Unwritable
from tests.support.desk import CODEC
from tests.support.examples import AUTUMN, SPRING, as_csv, ess, read, schedule_rows
from tests.support.market import (
    HR,
    HU,
    MORNING,
    TUESDAY,
    A,
    X,
    bids,
    capacity,
    line,
    mw,
    nomination,
)
from tests.support.reference import REFERENCE, assert_officially_valid, needs_reference

DAY = Interval.of_day(TUESDAY)
CODES = {"product": "8716867000016", "currency": "EUR"}
VALUES = {"party": A, "area": HU.area, "instant": MORNING, "moment": MORNING, "interval": DAY}


def filled(mapping, block, chance, rng):
    """A value for each required field of a block, and by chance for each optional one."""
    values = {}
    for field in mapping.blocks[block]:
        if field.name == "curve" or not (field.required or rng.random() < chance):
            continue
        if field.name == INLINE:
            values |= filled(mapping, field.type, 1, rng)
        elif field.type == "period":
            values["periods"] = (period_in(mapping, chance, rng),)
        elif field.name == "series":
            item = filled(mapping, field.type, chance, rng) | (
                {field.mark: True} if field.mark else {}
            )
            values["series"] = (*values.get("series", ()), built(TimeSeries, item))
        elif field.type in mapping.blocks:
            item = filled(mapping, field.type, chance, rng)
            item = Reason(**item) if field.type == "reason" else item
            values[field.name] = (item,) if field.repeats or field.name == "reasons" else item
        else:
            values[field.name] = value_of(field, rng)
    return values


def value_of(field, rng):
    if field.type == "code":
        return "MAW" if field.name.endswith("unit") else CODES.get(field.name, "A01")
    if field.type in ("revision", "position", "integer"):
        return rng.randint(1, 999)
    if field.type in ("decimal", "duration"):
        return "12.5" if field.type == "decimal" else "PT60M"
    return VALUES.get(field.type) or "".join(rng.choices("aZ9<&>\"'ő-", k=field.length or 20))


def period_in(mapping, chance, rng):
    point = {field.name: field for field in mapping.blocks["point"]}
    names = [n for n in COLUMNS if n in point and (n == "kw" or point[n].required or chance)]
    columns = {
        name: tuple(
            rng.randrange(10**6) if name.endswith("kw") else Decimal(rng.randrange(10**5)) / 100
            for _ in range(24)
        )
        for name in names
    }
    notes = ((3, Reason("A44", "cut")),) if "reasons" in point and chance == 1 else ()
    return Period(DAY.start, 60, notes=notes, **columns)


def built(model, values):
    extra = {name: values.pop(name) for name in set(values) - set(model.__struct_fields__)}
    return model(extra=extra, **values)


@pytest.mark.parametrize("mapping", all_mappings(), ids=lambda mapping: str(mapping.schema_file))
def test_every_field_of_every_version_is_valid_and_reads_back(mapping):
    rng = random.Random(4)
    for chance in 0, 0.5, 0.5, 1:
        document = built(
            Document, filled(mapping, "document", chance, rng) | {"kind": mapping.kind}
        )
        xml = CODEC.write(document, mapping.format)
        assert_officially_valid(xml)
        assert b"schemaLocation" not in xml
        reading = CODEC.read(xml)
        assert (reading.refusal, reading.format, reading.document) == (
            None,
            mapping.format,
            document,
        )


@needs_reference
def test_the_legacy_capacity_document_is_valid_by_its_own_schema():
    schema = etree.XMLSchema(file=str(REFERENCE / "entsoe/xsd/legacy/ecan4-capacity/ntc2/ntc2.xsd"))
    assert schema.validate(etree.fromstring(CODEC.write(capacity(100), Format("ecan"))))


NAMES = st.text("abZ09=+-@'\",;<&ő", min_size=1, max_size=35)
DAYS = st.sampled_from([TUESDAY, SPRING, AUTUMN])


@st.composite
def columns(draw, day, top):
    count = Interval.of_day(day).minutes // draw(st.sampled_from([60, 15]))
    rng = random.Random(draw(st.integers(0, 1000)))
    names = draw(st.lists(NAMES, min_size=1, max_size=3, unique=True))
    return {name: rng.choices(range(top), k=count) for name in names}


@settings(max_examples=15)
@given(st.data(), DAYS, NAMES, st.permutations([*formats_of(Kind.SCHEDULE), CSV, XLSX]))
def test_a_schedule_survives_every_format_in_any_order(data, day, name, formats):
    series = data.draw(columns(day, 100_000))
    document = nomination(A, *(line(id, A, X, name, values, day) for id, values in series.items()), day=day, id=name, revision=7)  # fmt: skip
    passed = document
    for format_ in [*formats, CIM]:
        passed = read(convert(CODEC, passed, format_).body)
    assert passed == document


@settings(max_examples=10)
@given(st.data(), DAYS, st.permutations([*formats_of(Kind.BID), CSV, XLSX]))
def test_bids_survive_every_format_in_any_order(data, day, formats):
    offers = [(v, [Decimal(n) / 100 for n in v[::-1]]) for v in data.draw(columns(day, 9999)).values()]  # fmt: skip
    passed = document = bids(A, *offers, period=day, auction=f"HU-HR-D-{day:%Y%m%d}")
    for format_ in formats:
        result = convert(CODEC, passed, format_)
        passed = read(result.body)
        assert result.warnings == ()
    assert passed == document


def test_values_over_many_days_keep_their_dates_in_a_table():
    october = Interval.of_month(AUTUMN)
    document = bids(A, (list(range(745)), 2), period=october, auction="HU-HR-M-20271001")
    assert read(CODEC.write(document, CSV)) == document


def warnings_of(document, name):
    return " ".join(convert(CODEC, document, Format.named(name)).warnings)


def test_what_only_the_target_needs_is_derived_with_a_warning():
    result = convert(CODEC, read(ess()), CIM)
    assert read(result.body).domain == HU.area
    assert result.warnings == (f"cim-5.2 needs domain, which is missing; it is {HU.area}.",)
    table = read(convert(CODEC, read(as_csv(schedule_rows())), CIM).body)
    assert (table.id, table.revision, table.series[0].version) == ("NOM-20270112-A01", 1, 1)


def test_nothing_is_lost_silently():
    quarters = replace(line("q", A, X, "C", [1, 2] * 48), reasons=(Reason("A95", "note"),))
    document = replace(nomination(A, line("h", A, X, "C", 5), quarters), subject=A)
    assert warnings_of(document, "ess-3.3") == warnings_of(document, "cim-5.0") == ""
    assert f"ess-2.3 has no place for domain ({HU.area})" in warnings_of(document, "ess-2.3")
    assert "Series q: ess-2.3 has no place for reasons" in warnings_of(document, "ess-2.3")
    assert "no place for subject" in warnings_of(document, "csv")
    assert "Series h: csv changes resolution (60 minutes) to 15" in warnings_of(document, "csv")
    with pytest.raises(Unwritable, match="longer than the 35"):
        convert(CODEC, replace(document, id="N" * 36), Format("ess", "3.3"))
    with pytest.raises(Unwritable, match="no bid document"):
        convert(CODEC, bids(A, (1, 1)), Format("ess", "3.3"))


def test_a_code_that_is_no_eic_keeps_its_coding_scheme():
    document = read(ess().replace(f'"{X}" codingScheme="A01"', '"LOCAL" codingScheme="NHU"'))
    result = convert(CODEC, document, CIM)
    assert b'<in_MarketParticipant.mRID codingScheme="NHU">LOCAL<' in result.body
    assert "LOCAL has the codingScheme" in result.warnings[0]
    assert "in party scheme (NHU)" in warnings_of(document, "csv")


def test_a_status_request_keeps_its_day_between_dialects():
    header = {"sender": A, "sender_role": "A08", "receiver": HU.tso, "receiver_role": "A04"}
    request = Document(kind=Kind.STATUS_REQUEST, id="R", type="A59", process="A17", created=MORNING, interval=DAY, **header)  # fmt: skip
    there = convert(CODEC, request, CIM)
    back = convert(CODEC, read(there.body), Format("ess", "2.3"))
    assert f"<attributeValue>{DAY}<".encode() in there.body
    assert (read(back.body), there.warnings, back.warnings) == (request, (), ())


def test_an_answer_is_made_to_fit_or_falls_back_to_cim():
    legacy, reasons = Format("ess", "3.3"), (Reason("A63", "Changed."), Reason("A44", "Cut."))
    series = replace(line("s", A, X, "C", 5), reasons=reasons)
    schedule = nomination(A, series)
    body, used = write_answer(CODEC, schedule, legacy)
    assert (used, read(body).series[0].reasons) == (legacy, (Reason("A63", "Changed. A44 Cut."),))
    assert write_answer(CODEC, replace(schedule, id="N" * 36), legacy)[1] == ("cim", "5.2")
    assert write_answer(CODEC, bids(A, (1, 1)), legacy)[1] == ("cim", "7.1")
    quoted = replace(series, version=1, source_party=HR.tso, source_document="D" * 60, source_revision=1)  # fmt: skip
    body, used = write_answer(CODEC, replace(schedule, kind=Kind.ANOMALY, series=(quoted,)), legacy)
    assert (used, read(body).series[0].source_document[:29]) == (legacy, "D" * 28 + "~")


def test_ess_gets_one_period_a_series():
    noon = DAY.split(720)[1].start
    periods = Period(DAY.start, 60, (1000,) * 12), Period(noon, 15, (2000,) * 48)
    document = nomination(A, replace(line("s", A, X, "C", 0, date(2027, 1, 12)), periods=periods))
    (series,) = read(convert(CODEC, document, Format("ess", "3.3")).body).series
    assert (len(series.periods), mw(series)) == (1, [1] * 48 + [2] * 48)


@pytest.mark.parametrize("mapping", all_mappings(), ids=lambda mapping: str(mapping.schema_file))
@pytest.mark.parametrize("space", [b"", b" "], ids=["bare", "spaced"])
def test_no_slice_of_a_sound_document_is_refused(mapping, space, monkeypatch):
    """For a very large document, the refusal of one slice is final."""
    monkeypatch.setattr(slices, "SLICE_BYTES", 500)
    values = filled(mapping, "document", 1, random.Random(4)) | {"kind": mapping.kind}
    document = built(Document, values)
    repeated = tuple(series for series in document.series for _ in range(4))
    xml = CODEC.write(replace(document, series=repeated), mapping.format)
    xml = xml.replace(b"<Anomaly_MarketDocument>", b"<Anomaly_MarketDocument%s>" % space)
    refusals = [CODEC.read(part.data).refusal for part in slices.slices(xml)]
    assert not any(refusals)
    if mapping.format.dialect == CIM.dialect and mapping.kind in (Kind.SCHEDULE, Kind.ANOMALY):
        assert len(refusals) > 1
