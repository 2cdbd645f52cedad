"""Intraday requests, bids, schedules and capacity as files: offline, and sent to a node."""

import json

import pytest
from msgspec.structs import replace

import adapter
from adapter.core.values.codes import Kind
from adapter.core.values.faults import Refusal
from adapter.documents.review.offline_rules import check
from adapter.documents.xml.write import Unwritable
from adapter.service.drafting.bid_template import bid_template
from adapter.service.drafting.dry_run import dry_run
from adapter.service.drafting.schedule_template import schedule_template
from tests.support.desk import CODEC, as_bytes
from tests.support.disputed import ask, command, play_the_day
from tests.support.intraday_queries import (
    CONTINUOUS,
    FREE,
    ROUNDS,
    SECOND,
    SECOND_HOURS,
    by_hour,
    intraday_capacity,
    morning,
    nominate_by_default,
    opened,
    request,
    trade,
)
from tests.support.market import HU, TUESDAY, A, B, X, bids, capacity, hours, line, mw, nomination

pytestmark = pytest.mark.filterwarnings("ignore::adapter.documents.api.DocumentWarning")
AFTERNOON = hours(TUESDAY, "14:00", "16:00")


def table(*rows):
    return "\n".join(rows).encode()


def asking(*rows):
    return table(f"Auction,{FREE}", "Time,MW", *rows)


def filled(template, values):
    """Return a CSV template with the cells after each given time replaced."""
    rows = [row.split(",") for row in template.body.decode("utf-8-sig").splitlines()]
    for row in rows:
        cells = values.get(row[0][:5], ())
        row[1 : 1 + len(cells)] = cells
    return table(*map(",".join, rows))


def faults(document):
    return " ".join(fault.text for fault in adapter.validate(as_bytes(document)))


@pytest.mark.parametrize(
    "body",
    [
        asking("14:00-15:00,20", "16:00-17:00,5"),
        asking(*(f"{hour}:00,{ {14: 20, 16: 5}.get(hour, '') }" for hour in range(24))),
        table(f"Auction,{FREE},", "Time,MW,EUR/MWh", "14:00-15:00,20,", "16:00-17:00,5,0"),
        table("Auction,Time,MW", f"{FREE},14:00-15:00,20", f"{FREE},16:00-17:00,5"),
    ],
    ids=["some-rows", "empty-cells", "empty-price", "list"],
)
def test_a_request_needs_no_price_and_no_value_for_other_hours(body):
    reading = CODEC.read(body)
    findings = check(reading)
    assert (findings.faults, reading.document.kind) == ((), Kind.BID)
    assert mw(reading.document.series[0]) == by_hour({14: 20, 16: 5})
    assert [warning.text[:11] for warning in findings.warnings] == ["In 22 steps"]


@pytest.mark.parametrize(
    ("document", "cause"),
    [
        (bids(A, (10, 5), auction=FREE), "has a price; expected none or 0"),
        (replace(request(A, "R", {8: 1}), revision=2), "A request is final"),
        (request(A, "R", {}), "0 MW throughout"),
        (b"All or nothing\n" + asking("14:00-15:00,20"), "speaks of All or nothing"),
        (table(f"Auction,{SECOND}", "Time,MW", "08:00-09:00,20"), "column C EUR/MWh"),
        (bids(A, (10, 5), auction=SECOND, period=hours(TUESDAY.replace(day=13), "08:00", "12:00")), "needs"),
        (nomination(A, trade({8: 1}), process="A01"), "expected A19"),
        (nomination(A, line("s", A, X, "CAI", 1), process="A19"), "expected A01"),
    ],
)  # fmt: skip
def test_what_is_wrong_is_found_offline(document, cause):
    assert cause in faults(document)


@pytest.mark.parametrize(("zone", "step"), [("CEST", 2), ("CET", 3)])
def test_a_request_may_name_one_of_the_two_autumn_hours(zone, step):
    head = "Auction,HU-HR-I-20271031", "Time,MW"
    (series,) = adapter.read(table(*head, f"02:00-03:00 {zone},20")).series
    assert mw(series) == [20 if n == step else 0 for n in range(25)]
    assert "There is no row for" in faults(table(*head, "02:00-03:00,20"))


def test_a_rounds_bid_may_cover_its_hours_or_the_day():
    assert faults(bids(A, (10, 5), auction=SECOND, period=SECOND_HOURS)) == ""
    assert faults(bids(A, (by_hour({8: 10}), 5), auction=SECOND)) == ""


def test_the_matching_period_is_checked_and_never_lost():
    schedule = nomination(A, trade({8: 30, 14: 10}), process="A19")
    narrowed = replace(schedule, extra=schedule.extra | {"matching": AFTERNOON})
    for target in "ess-3.3", "ess-4.1", "csv", "xlsx":
        back = adapter.read(adapter.write(adapter.read(adapter.write(narrowed, target)), "cim"))
        assert (back.process, back.extra["matching"]) == ("A19", AFTERNOON)
        assert (back.series[0].contract, mw(back.series[0])) == ("A07", by_hour({8: 30, 14: 10}))
    with pytest.raises(Unwritable, match="matching period"):
        adapter.write(narrowed, "ess-2.3")
    tomorrow = hours(TUESDAY.replace(day=13), "14:00", "16:00")
    elsewhere = replace(schedule, extra=schedule.extra | {"matching": tomorrow})
    assert "The matching period is" in faults(elsewhere)


def test_a_final_confirmation_of_the_day_so_far_converts_both_ways(desk):
    final = morning(opened(desk)).mail(A, Kind.CONFIRMATION, "A08")[-1]
    for target in "ess-2.3", "ess-3.3", "ess-4.1":
        back = adapter.read(adapter.write(adapter.read(adapter.write(final, target)), "cim"))
        assert mw(back.series[0]) == [0] * 8 + [20]
        assert back.series[0].periods[0].interval == hours(TUESDAY, "00:00", "09:00")


def test_a_table_is_granted_once_however_often_it_is_sent(desk):
    node = opened(desk)
    template = ask(node, bid_template, A, None, "csv", FREE)
    assert b"EUR" not in template.body
    first, second = (filled(template, {"14:00": [value]}) for value in ("20", "5"))
    assert "would be granted in full" in ask(node, dry_run, A, first).warnings[-1].text
    for body in first, second, first:
        node.send(body, A)
    assert node.won(A, FREE) == by_hour({14: 25})
    assert "changes nothing" in ask(node, dry_run, A, first).warnings[-1].text
    too_much = ask(node, dry_run, B, asking("14:00-15:00,80")).warnings[-1].text
    assert "would get nothing" in too_much and "75 MW left" in too_much
    with pytest.raises(Refusal, match=f"such as {FREE}"):
        ask(node, bid_template, A, TUESDAY)


def test_a_rounds_template_has_its_hours_and_the_bids_so_far(desk):
    node = opened(desk, ROUNDS)
    node.at(TUESDAY, "06:00")
    template = ask(node, bid_template, A, None, "csv", SECOND)
    node.send(filled(template, {"08:00": ["10", "0"], "11:00": ["20", "0"]}), A)
    again = ask(node, bid_template, A, None, "xlsx", SECOND).body
    assert mw(adapter.read(again).series[0]) == [10, 0, 0, 20]
    node.send(table(f"Auction,{SECOND},", "Time,MW,EUR/MWh", "09:00-10:00,7,0"), B)
    node.at("06:20")
    assert (node.won(A, SECOND), node.won(B, SECOND)) == ([10, 0, 0, 20], [0, 7, 0, 0])


def test_the_schedule_template_turns_to_intraday_and_repeats_closed_hours(desk):
    node = play_the_day(desk("hu-hr-daily", CONTINUOUS))
    node.send(intraday_capacity(80))
    node.at("18:00")
    nominate_by_default(node)
    node.send(request(A, "R1", {8: 30, 14: 30}))
    node.at(TUESDAY, "10:00")
    template = ask(node, schedule_template, A, TUESDAY, "csv")
    document = adapter.read(template.body)
    assert (document.process, mw(document.series[0])) == ("A19", by_hour({8: 30, 14: 30}))
    node.send(filled(template, {"14:00": ["25"]}), A)
    constant = ask(node, schedule_template, A, TUESDAY, "xlsx", 60, "", "", 7).body
    assert mw(adapter.read(constant).series[0]) == [0] * 8 + [30, 0, 0] + [7] * 13
    node.send(constant, A)
    assert b"-I-" not in ask(node, bid_template, A, TUESDAY, "csv").body


def test_a_table_states_intraday_capacity_for_some_hours(desk):
    node = opened(desk)
    head = "Day,2027-01-12", "Process,intraday", "Direction,HU-HR", "Time,Offered"
    ack = node.send(table(*head, "14:00-15:00,40", "15:00-16:00,50"), HU.tso)
    assert faults(replace(capacity(40, AFTERNOON), process="A49")) == ""
    assert "only for 2027-01-12 14:00-16:00" in ack.text
    offer = node.mail(A, Kind.AUCTION_SPECIFICATION)[-1].series[0]
    assert mw(offer) == by_hour({14: 40, 15: 50}, elsewhere=100)
    gap = node.offer(table(*head, "14:00-15:00,40", "16:00-17:00,50"), HU.tso)
    assert not gap.accepted and "no row for 2027-01-12 15:00-16:00" in gap.text


def test_a_round_is_cleared_offline_and_continuous_allocation_is_not(tmp_path):
    documents = {
        "a": bids(A, (70, 9), auction=SECOND, period=SECOND_HOURS),
        "b": bids(B, (by_hour({8: 70}), 4), auction=SECOND),
        "r": request(A, "R", {8: 1}),
    }
    for name, document in documents.items():
        (tmp_path / name).write_bytes(as_bytes(document))

    def clear(names, rulebook):
        files = (tmp_path / name for name in names)
        return command("clear", *files, "--offer", 100, "--rulebook", rulebook, "--json")

    products = json.loads(clear("ab", ROUNDS).stdout)
    assert [(p["allocated_mw"], float(p["price_eur"])) for p in products] == [(100, 4)] + [
        (70, 0)
    ] * 3
    for refused in clear("r", ROUNDS), clear("a", CONTINUOUS):
        assert refused.exit_code == 1 and "nothing to clear" in refused.output
    assert "holds no auction such as" in clear("a", "hu-hr-daily").output
