import asyncio
import gzip
import io

import openpyxl
import pytest
from msgspec.structs import replace

from adapter.archive import entry as media
from adapter.core.values.codes import Kind
from adapter.core.values.faults import Unknown
from adapter.core.values.messages import Document
from adapter.documents.formats.mapping import CSV, XLSX, Format
from adapter.service.deciding.reply_formats import Profile
from adapter.service.delivery.formats import set_profile
from adapter.service.disputes import archive
from adapter.service.drafting.bid_template import bid_template
from adapter.service.drafting.dry_run import dry_run, entry_as_table
from adapter.service.drafting.schedule_template import schedule_template
from adapter.service.errors import Forbidden
from adapter.store import journal
from tests.support.desk import CODEC, as_bytes
from tests.support.disputed import settled
from tests.support.examples import AUTUMN, FIRST, as_csv, as_xlsx, bid_rows, changed, ess, read
from tests.support.market import (
    DAILY,
    HR,
    HU,
    MONDAY,
    MORNING,
    TUESDAY,
    A,
    B,
    X,
    bids,
    capacity,
    line,
    mw,
    neighbour_schedule,
    nomination,
    when,
)


@pytest.fixture
def office(desk):
    """Bids for Tuesday are open."""
    office = desk("hu-hr-daily")
    office.send(capacity(100))
    office.at("09:00")
    return office


@pytest.fixture
def cai(office):
    """A holds 40 MW for Tuesday."""
    office.send(bids(A, (40, 5)))
    office.at("10:30")
    return office.cai(A, DAILY)


def call(office, function, by, *arguments, **options):
    return settled(office, function(office.node, office.principal(by), *arguments, **options))


def format_of(ack):
    return str(CODEC.read(ack.body).format)


def formats_sent(office, party, after):
    return {entry.subject: entry.format for entry, _ in office.sent(party, after=after)}


@pytest.mark.parametrize(
    ("used", "acknowledgement", "reports"),
    [
        ("ess-2.3", "ess-2.3", "ess-2.3"),
        ("ess-3.3", "ess-3.3", "ess-3.3"),
        ("ess-4.1", "ess-4.1", "ess-4.1"),
        ("cim-5.0", "cim-7.0", "cim-5.0"),
        ("cim-5.1", "cim-8.0", "cim-5.1"),
        ("cim-5.2", "cim-8.1", "cim-5.3"),
        ("xlsx", "cim-8.1", "cim-5.3"),
    ],
)
def test_a_party_is_answered_in_what_it_used(office, cai, used, acknowledgement, reports):
    ack = office.send(CODEC.write(nomination(A, line("s", A, X, cai, 30)), Format.named(used)), A)
    office.restart()
    office.at("14:30")
    theirs = line("t" * 60, A, X, cai, 20), line("u" * 60, A, B, cai, 1)
    office.send(neighbour_schedule(when(MONDAY, "14:30"), *theirs, id="N" * 60))
    assert formats_sent(office, A, ack.entry) == {
        "acknowledgement": acknowledgement,
        "anomaly": reports,
        "confirmation": reports,
    }
    assert office.confirmed(A) == {"s": [20] * 24}


def test_a_faulty_legacy_file_is_rejected_in_its_dialect(office, cai):
    wrong = X[:-1] + ("0" if X[-1] != "0" else "1")
    office.refuse(ess(cai=cai).replace(X, wrong).encode(), "A22", sender=A)
    ack = office.offer(ess(FIRST[:23], cai=cai).encode(), A)
    assert (ack.codes, format_of(ack), read(ack.body).source_document) == (
        ["A49"],
        "ess-2.3",
        "NOM",
    )
    assert format_of(office.offer(b"<broken", A)) == "ess-2.3"


def test_a_legacy_status_request_is_answered_in_the_version_of_the_schedules(office, cai):
    office.send(CODEC.write(nomination(A, line("s", A, X, cai, 30)), Format("ess", "3.3")), A)
    header = {"sender": A, "sender_role": "A08", "receiver": HU.tso, "receiver_role": "A04"}
    request = Document(kind=Kind.STATUS_REQUEST, id="R", type="A59", created=MORNING, interval=read(ess()).interval, **header)  # fmt: skip
    ack = office.send(CODEC.write(request, Format("ess", "2.3")), A)
    assert formats_sent(office, A, ack.entry) == {"acknowledgement": "ess-3.3", "confirmation": "ess-3.3"}  # fmt: skip


def test_a_legacy_capacity_document_is_taken(desk):
    office = desk("hu-hr-daily")
    ack = office.send(CODEC.write(capacity(70, sender=HR), Format("ecan")), HR.tso)
    office.at("09:00")
    assert format_of(ack) == "ess-3.3"
    assert "the ATC, 70 MW" in office.refuse(bids(A, (71, 5)), "A42", "A27")


def test_a_profile_goes_before_what_is_used(office, cai):
    async def fix(party, profile):
        setting = asyncio.create_task(set_profile(office.node, office.principal(party), A, profile))
        while not setting.done():
            office.node.pipeline.work()
            await asyncio.sleep(0.001)
        await setting

    asyncio.run(fix(A, Profile("ess-4.1")))
    assert format_of(office.send(ess(cai=cai).encode(), A)) == "ess-4.1"
    asyncio.run(fix(HU.tso, Profile("ess-4.1", {Kind.ACKNOWLEDGEMENT: "cim-7.0"})))
    assert format_of(office.send(ess(cai=cai, revision=2).encode(), A)) == "cim-7.0"
    asyncio.run(fix(A, None))
    assert format_of(office.send(ess(cai=cai, revision=3).encode(), A)) == "ess-2.3"
    with pytest.raises(Forbidden, match="role operator; yours is trader"):
        asyncio.run(fix(B, Profile("cim")))
    with pytest.raises(ValueError, match="expected one of"):
        Profile("csv")


def filled_in(template, *values):
    """As a trader does it in a spreadsheet program."""
    book, out = openpyxl.load_workbook(io.BytesIO(template.body)), io.BytesIO()
    for row in book.active.iter_rows():
        if str(row[0].value)[:2].isdigit():
            for cell, value in zip(row[1:], values, strict=False):
                cell.value = value
    book.save(out)
    return out.getvalue()


def test_a_day_from_templates_alone(office):
    offer = filled_in(call(office, bid_template, A, TUESDAY), 40, 5.5)
    ack = office.send(offer, A)
    entry, archived, _ = call(office, archive.fetch, A, ack.entry)
    assert (archived, entry.media_type, entry.format) == (offer, media.XLSX, "xlsx")
    assert mw(read(call(office, bid_template, A, TUESDAY, "csv").body).series[0]) == [40] * 24
    assert b"5.5" not in call(office, bid_template, HU.tso, TUESDAY, "csv", party=A).body
    office.at("10:30")
    office.send(filled_in(call(office, schedule_template, A, TUESDAY), 30), A)
    again = call(office, schedule_template, A, TUESDAY, step_minutes=15)
    (series,) = read(again.body).series
    assert (series.cai, mw(series)) == (office.cai(A, DAILY), [30] * 96)
    office.send(filled_in(again, 25), A)
    office.at("14:30")
    office.send(neighbour_schedule(when(MONDAY, "14:30"), line("t", A, A, series.cai, 25)))
    confirmation = office.mail(A, Kind.CONFIRMATION)[-1]
    assert (confirmation.source_document, confirmation.source_revision) == ("NOM-20270112-A01", 2)
    assert office.confirmed(A) == {"1": [25] * 96}


def test_a_template_has_the_rows_of_its_day_and_only_own_rights(office, cai):
    lines = call(office, bid_template, A, AUTUMN, "csv").body.decode().splitlines()
    assert sum(row[:2].isdigit() for row in lines) == 25
    with pytest.raises(Unknown, match="holds no rights"):
        call(office, schedule_template, B, TUESDAY)
    with pytest.raises(Forbidden, match="only its own templates"):
        call(office, schedule_template, B, TUESDAY, party=A)


BIDS = as_bytes(bids(A, (10, "7.25")))
LATER = "HU-HR-D-20270113"
SEALED_UNTIL_CLEARED = {
    "gzip": gzip.compress(BIDS),
    "UTF-16": BIDS.decode().encode("utf-16"),
    "cut short": BIDS[:-40],
    "cut short in gzip and UTF-16": gzip.compress(BIDS[:-40].decode().encode("utf-16")),
    "invalid": BIDS.replace(b"7.25", b"7,25"),
    "csv": as_csv(bid_rows(), ";", "utf-16"),
    "xlsx": as_xlsx(bid_rows()),
    "faulty xlsx": as_xlsx(changed(bid_rows(), B9="ten")),
}
SEALED_FOR_GOOD = {
    "gzip cut short": gzip.compress(BIDS)[:-20],
    "xlsx cut short": as_xlsx(bid_rows())[:-20],
    "bare numbers": b"1;10;7,25\n2;10;7,25",
    "no auction": as_csv(bid_rows()[:1] + bid_rows()[2:]),
    "one auction mistyped": as_csv(changed(bid_rows(), D2="HU-HR-20270113", D4=1, E4=1)),
    "a later auction beside a faulty bid": as_csv(changed(bid_rows(), D2=LATER, D4=1, E4=1)),
    "another day under this auction": as_csv([["Day", "2027-01-13"], *bid_rows()]),
    "the wrong root": b"<Offers><mw>10</mw><eur>7.25</eur></Offers>",
}


def test_bids_are_sealed_in_every_form(office):
    forms = SEALED_UNTIL_CLEARED | SEALED_FOR_GOOD
    entries = {name: office.offer(body, A).entry for name, body in forms.items()}

    def open_to(party):
        def may_read(records, number):
            entry = office.read(journal.get, number)
            return archive.may_read(records, office.principal(party), entry, office.now)

        # The acknowledgement follows its message, and may quote it.
        return {
            n for n, at in entries.items() if any(office.view(may_read, at + k) for k in (0, 1))
        }

    assert (open_to(HU.tso), open_to(B), open_to(A)) == (set(), set(), set(forms))
    with pytest.raises(Unknown, match=f"no entry {entries['xlsx']} for you"):
        call(office, entry_as_table, HU.tso, entries["xlsx"])
    office.at("10:30")
    assert (open_to(HU.tso), open_to(B)) == (set(SEALED_UNTIL_CLEARED), set())
    table = call(office, entry_as_table, HU.tso, entries["xlsx"])
    assert (table.rows[8].time, table.rows[8].cells) == (
        "2027-01-12 08:00-09:00 CET",
        ("10", "7.25"),
    )


def test_the_operator_can_look_at_a_faulty_schedule(office):
    table = CODEC.write(nomination(A, line("s", A, X, "CAI", 77)), CSV)
    for body in ess().encode()[:-30], gzip.compress(ess(FIRST[:3]).encode()), table.replace(b",77", b",x"):  # fmt: skip
        assert call(office, archive.fetch, HU.tso, office.offer(body, A).entry)[1] == body


def test_a_dry_run_checks_live_rights_and_leaves_no_trace(office, cai):
    before = office.state(), office.read(journal.last)
    above = CODEC.write(
        nomination(A, line("a, b", A, X, cai, [30] * 8 + [45] * 2 + [30] * 14)), XLSX
    )
    trial = call(office, dry_run, A, above, with_table=True)
    (warning,) = trial.warnings
    assert (trial.accepted, warning.code, warning.series) == (True, "A27", "a, b")
    assert (warning.start, warning.end) == (when(TUESDAY, "08:00"), when(TUESDAY, "10:00"))
    sheet = openpyxl.load_workbook(io.BytesIO(above)).active
    assert (sheet[warning.cell].value, sheet.cell(warning.line, 1).value) == (45, "08:00-09:00")
    assert trial.table.rows[8].cells == ("45",)
    legacy = call(office, dry_run, A, ess(cai="other").encode())
    assert (legacy.accepted, [(f.code, f.series) for f in legacy.faults]) == (
        False,
        [("A76", "Győr")],
    )
    assert (office.state(), office.read(journal.last)) == before
    assert format_of(office.offer(b"?", A)) == "cim-8.1"
    office.send(above, A)
    assert "changes nothing" in call(office, dry_run, A, above).warnings[0].text


def test_a_dry_run_is_the_same_whatever_rivals_have_bid(office):
    tried = as_csv(changed(bid_rows(), B5=101, C7=-1)), as_csv(bid_rows())
    alone = [call(office, dry_run, A, body) for body in tried]
    office.send(bids(B, (100, 99)))
    assert [call(office, dry_run, A, body) for body in tried] == alone
    assert [(f.code, f.cell) for f in alone[0].faults] == [
        ("A42", "B5"),
        ("A27", "B5"),
        ("A59", "C7"),
    ]
    assert (alone[1].accepted, alone[1].faults) == (True, ())
    posing = as_bytes(replace(bids(B, (1, 1)), revision=1))
    assert [fault.code for fault in call(office, dry_run, A, posing).faults] == ["A78"]


def test_an_earlier_table_sent_again_holds_again(office):
    first, second = as_csv(bid_rows()), as_csv(changed(bid_rows(), B4=99))
    office.send(first, A)
    office.send(second, A)
    restored = office.send(first, A)
    assert office.send(first, A).body == restored.body
    office.at("10:00")
    assert office.won(A, DAILY) == [10] * 24


def test_a_dry_run_calls_a_table_a_repeat_only_if_sending_it_would_change_nothing(office):
    first, second = as_csv(bid_rows()), as_csv(changed(bid_rows(), B4=99))

    def is_called_a_repeat(body):
        warnings = call(office, dry_run, A, body).warnings
        return any("changes nothing" in warning.text for warning in warnings)

    office.send(first, A)
    assert is_called_a_repeat(first)
    office.send(second, A)
    assert (is_called_a_repeat(first), is_called_a_repeat(second)) == (False, True)


def test_a_table_for_one_direction_replaces_that_part_of_one_for_both(office):
    back = "HR-HU-D-20270112"
    office.send(capacity(100, way=(HR.area, HU.area)))
    both = changed(bid_rows(), D2=back)
    for row in both[3:]:
        row[3:] = 5, 1
    office.send(as_csv(both), A)
    office.send(as_csv(changed(bid_rows(), B4=20)), A)
    office.at("10:00")
    assert (office.won(A, DAILY)[:2], office.won(A, back)[0]) == ([20, 10], 5)
