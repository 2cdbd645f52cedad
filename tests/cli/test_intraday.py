"""The intraday commands and their routes, against a real daemon."""

import json
import re
import threading
from datetime import date
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from adapter.cli.client import Client
from adapter.cli.demo.sandbox import free_port, link, wait_until_delivered
from tests.support.daemons import CheckedDaemon, assert_refused, tieline
from tests.support.disputed import command
from tests.support.foreign.tso import ForeignTso
from tests.support.foreign.wire import Trade
from tests.support.long_term import variant
from tests.support.market import EXPORT, HR, HU, MONDAY, TUESDAY, A, B, X, when
from tests.support.reference import assert_officially_valid

CONTINUOUS, ROUNDS = "intraday-continuous", "intraday-auctions"
NINE = when(TUESDAY, "09:00")


class User:
    """Someone who types commands at one node: a newly registered trader, or else the operator."""

    def __init__(self, node, trader=None):
        self.options = ["--config", node.config]
        if trader:
            self.client = node.register(trader, "A trader")
            (file := node.config.with_name(f"{trader}.token")).write_text(self.client.token)
            self.options += ["--token-file", file]

    def __call__(self, line, status=0):
        """Run a command, and return its output with single spaces between the columns."""
        done = command(*line.split(), *self.options)
        assert done.exit_code == status, done.output
        return re.sub(" +", " ", done.output).replace(" \n", "\n")


def left(user, day="today"):
    table = user(f"intraday left HU-HR --day {day}")
    return {hours: int(mw) for hours, mw in re.findall(r"(?m)^(\d\d:\S+) (\d+) ", table)}


def cai_in(text):
    return re.search(r"HU-HR-I\d?-\d{8}-\w+", text)[0]


def test_a_request_is_served_once_and_some_hours_of_it_are_nominated(daemon):
    node = daemon(CONTINUOUS, start=NINE)
    operator, a, b = User(node), User(node, A), User(node, B)
    operator("capacity HU-HR 2027-01-12 100 --ntc --send")
    granted = a("intraday request HU-HR 12:00-14:00 60")
    cai = cai_in(granted)
    assert f"60 MW 12:00-14:00, under CAI {cai}" in granted
    again = a("intraday request hu-hr 12-14 60")
    assert "nothing more is requested" in again and cai in again
    assert "50 MW asked for, 40 MW left" in b("intraday request HU-HR 13-15 50", 1)
    assert [left(b)[f"{hour}:00-{hour + 1}:00"] for hour in range(11, 15)] == [100, 40, 40, 100]
    assert "10:00-11:00" not in left(b)

    # A request that got nothing is made anew, and a granted one only under a new id.
    operator("capacity HU-HR 2027-01-12 170 110 --intraday --hours 12-14 --send")
    assert "50 MW 13:00-15:00" in b("intraday request HU-HR 13-15 50")
    for _ in range(2):
        assert cai in a("intraday request HU-HR 12-13 60 --id more")
    assert "was for 60 MW 12:00-13:00" in a("intraday request HU-HR 12-13 5 --id more", 1)
    assert [left(b)[hours] for hours in ("12:00-13:00", "13:00-14:00")] == [50, 0]
    assert a("intraday requests HU-HR").count(cai) == 2
    assert cai not in b("intraday requests HU-HR")

    a("intraday nominate HU-HR 12-14 50")
    a(f"intraday nominate HU-HR 12-13 7 --partner {X}")
    table = a("intraday nominate HU-HR 12:15-12:45 0")
    assert f"{cai} {A} {A} 50 MW 12:00-12:15, 50 MW 12:45-14:00\n" in table
    assert f"{cai} {A} {X} 7 MW 12:00-13:00\n" in table
    assert f"{cai} {B} {A} 3 MW 13:00-14:00" in b(
        f"intraday nominate HU-HR 13-14 3 --partner {A} --cai {cai}"
    )
    for user, line, cause in (
        (a, "nominate HU-HR 13-15 5", "You hold no intraday right for 2027-01-12 14:00-15:00"),
        (a, f"nominate HR-HU 12-13 5 --cai {cai}", "is no intraday right HR-HU"),
        (a, "nominate HR-HU 12-13 0", "no series"),
        (a, "nominate HU-HR 12-13 5 --partner nobody", "partner:"),
        (b, f"nominate HR-HU 12-13 5 --cai {cai}", "neither you nor the partner holds"),
        (a, "request HU-HR 10-11 5", "A57"),
        (a, "request HU-HR 12:15-13 5", "A41"),
        (a, "request HU-HR 1-2 5", "add --day tomorrow"),
        (a, "request HU-XX 12-13 5", "HU-XX"),
    ):
        assert cause in user(f"intraday {line}", 1)

    # A holds 120 + 60 MWh. It nominated 75 + 7, and B 3. B holds 100 MWh, and used none.
    operator("clock 2027-01-13T00:00")
    assert re.findall(r"(\S+) HU-HR (\d+) (\d+) 12", operator("intraday unused 2027-01")) == [
        (B, "100", "100"),
        (A, "180", "95"),
    ]
    assert A not in b("intraday unused")


def test_the_offer_is_public_and_drafts_refuse_nonsense(daemon):
    node = daemon(CONTINUOUS, start=NINE)
    operator, a = User(node), User(node, A)
    operator("capacity HU-HR 2027-01-12 100 --intraday --send")
    a("intraday request HU-HR 12-13 30")
    hours = "--direction HU-HR --start 2027-01-12T13:00 --end 2027-01-12T14:00 --reason works"
    operator(f"action suspend-allocation {hours}")
    shown = command("intraday", "left", "HU-HR", "--url", node.url).output
    assert re.search(r"12:00-13:00 +70 .*until 2027-01-12 11:00.*\n\S+ +0 .*suspended", shown)
    assert A.encode() not in Client(node.url).fetch(
        "/api/v1/intraday/offer?direction=HU-HR&day=2027-01-12"
    )
    operator(f"action resume-allocation {hours}")
    assert left(a)["13:00-14:00"] == 100

    sound = {"direction": "HU-HR", "start": "2027-01-12T11:00:00Z", "end": "2027-01-12T12:00:00Z"}
    for kind, fields in (
        ("requests", sound | {"mw": 5, "id": "R"}),
        ("nominations", sound | {"mw": 5}),
    ):
        path = f"/api/v1/intraday/{kind}/draft"
        assert_officially_valid(a.client.request("POST", path, json.dumps(fields).encode()).body)
        for change, cause in (
            ({"end": "2027-01-12T11:00:00Z"}, "with the end last"),
            ({"end": "2027-01-12T11:50:00Z"}, "whole quarter-hours"),
            ({"end": "2027-01-12T23:15:00Z"}, "within one CET/CEST day"),
            ({"end": "9999-12-31T23:00:00-05:00"}, "years"),
            ({"mw": -1}, "mw"),
        ):
            reply = a.client.request("POST", path, json.dumps(fields | change).encode())
            assert_refused(reply, 400, cause)


def test_a_request_whose_reply_is_lost_is_not_made_twice(daemon, cleanup):
    node = daemon(CONTINUOUS, start=NINE)
    operator, a = User(node), User(node, A)
    operator("capacity HU-HR 2027-01-12 100 --intraday --send")

    class LosesAcknowledgements(BaseHTTPRequestHandler):
        def relay(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0))) or None
            reply = a.client.request(self.command, self.path, body)
            if self.path != "/api/v1/documents":
                self.send_response_only(reply.status)
                self.end_headers()
                self.wfile.write(reply.body)

        do_GET = do_POST = relay

    proxy = cleanup.enter_context(HTTPServer(("127.0.0.1", 0), LosesAcknowledgements))
    threading.Thread(target=proxy.serve_forever, args=(0.01,)).start()
    cleanup.callback(proxy.shutdown)
    request = "intraday request HU-HR 12-13 30"
    assert "may have been served" in a(f"{request} --url http://127.0.0.1:{proxy.server_port}", 1)
    assert "30 MW 12:00-13:00" in a(request)
    assert left(a)["12:00-13:00"] == 70


@pytest.mark.slow
def test_tomorrows_repeated_hour_is_traded_by_the_quarter(daemon, tmp_path):
    changes = "window_minutes = 60", "window_minutes = 15", "step_minutes = 60", "step_minutes = 15"
    node = daemon(variant(tmp_path, CONTINUOUS, *changes), start=when(date(2027, 10, 30), "20:00"))
    operator, a = User(node), User(node, A)
    operator("capacity HU-HR 2027-10-31 50 --intraday --hours 02:30CEST-02:30CET --send")
    assert "comes twice" in a("intraday request HU-HR 02:00-02:15 20 --day tomorrow", 2)
    a("intraday request HU-HR 02:00CET-02:15CET 20 --day tomorrow")
    steps = left(a, "tomorrow")
    assert len(steps) == 100
    assert {hours: mw for hours, mw in steps.items() if mw} == {
        "02:30CEST-02:45CEST": 50,
        "02:45CEST-02:00CET": 50,
        "02:00CET-02:15CET": 30,
        "02:15CET-02:30CET": 50,
    }
    nominated = a("intraday nominate HU-HR 02:00CET-02:15CET 20 --day tomorrow")
    assert "20 MW 02:00CET-02:15CET" in nominated
    assert a("intraday windows HU-HR --day tomorrow").count(" open") == 100


@pytest.mark.slow
def test_hours_in_two_rounds_go_under_two_cais_and_a_default_bid_wins_one(daemon):
    node = daemon("harmonised-daily", ROUNDS, start=when(TUESDAY, "05:00"))
    operator, a = User(node), User(node, A)
    operator("capacity HU-HR 2027-01-12 100 --intraday --send")
    operator(f"action record-guarantee --party {A} --amount 100000")
    a("default bid HU-HR 5@9")
    a("default bid HU-HR 30@1 --rights intraday")
    assert "30 1.00 intraday" in a("default list")
    refusal = a("intraday request HU-HR 11-13 5", 1)
    assert "sold in HU-HR-I2-20270112 and HU-HR-I3-20270112" in refusal
    operator("clock 2027-01-12T06:00")
    assert left(a)["08:00-09:00"] == 100
    a("bid HU-HR-I2-20270112 20 2.50")
    operator("clock 2027-01-12T09:00")
    a("intraday nominate HU-HR 11-12 15")
    operator("clock 2027-01-12T10:20")
    # The hour from 11:00 has closed by now, so it can only come back as it was.
    table = a("intraday nominate HU-HR 11-14 15")
    assert re.findall(r"HU-HR-(I\d)-\S+ \S+ \S+ (.*)", table) == [
        ("I2", "15 MW 11:00-12:00"),
        ("I3", "15 MW 12:00-14:00"),
    ]

    a("default withdraw HU-HR --rights intraday")
    a(f"default nomination HU-HR --rights intraday --partner {X} --from {TUESDAY} --to {TUESDAY}")
    bids, nominations = a("default list").split("\n\n")
    assert "5 9.00 daily" in bids and "intraday" not in bids and f"intraday {X}" in nominations
    reply = a.client.request("DELETE", "/api/v1/default-bids/HU-HR?rights=intraday")
    assert_refused(reply, 404, "no default bid")


@pytest.mark.slow
def test_the_operator_steps_in_on_single_windows(daemon):
    node = daemon(CONTINUOUS, start=NINE, border={"matching": "neighbour"})
    operator, a, mailbox = User(node), User(node, A), node.register(HR.tso, "HR", "tso")
    neighbour = ForeignTso(HR.tso, HR.area, HU.tso, TUESDAY, "cim")
    operator("capacity HU-HR 2027-01-12 100 --intraday --send")
    trade = Trade(*EXPORT, A, A, "A07", cai_in(a("intraday request HU-HR 12-14 50")))
    a("intraday nominate HU-HR 12-14 40")

    def act(verb, start, more=""):
        window = f"--day 2027-01-12 --rights intraday --window 2027-01-12T{start}"
        return operator(f"action {verb} --border HU-HR {window} --reason phoned {more}")

    act("move-gate", "12:00", "--gate 2027-01-12T11:20")
    operator("clock 2027-01-12T11:35")
    times = " ".join(f"2027-01-12 {clock} CET" for clock in ("11:20", "11:30", "11:45"))
    assert f"12:00-13:00 {times} closed (moved)" in a("intraday windows HU-HR")
    schedule = [message for message in mailbox.mailbox() if message["type"] == "A04"][-1]
    neighbour.receive(mailbox.fetch(f"/api/v1/archive/{schedule['entry']}"))
    neighbour.rights[trade.cai] = too_high = [0] * 12 + [45] + [0] * 11
    neighbour.nominate("A19", trade, too_high)
    final = neighbour.window_final(when(TUESDAY, "11:35"), values={trade: too_high})
    assert mailbox.request("POST", "/api/v1/documents", final).status == 422
    assert '"confirmed"' in act("accept-confirmation", "12:00")
    assert "12:00-13:00 45 45\n13:00-14:00 0 0" in operator("net-position")
    assert "2027-01-12T11:00:00Z,2027-01-12T12:00:00Z,45,45" in operator(
        "net-position 2027-01-12 --format csv"
    )
    operator("clock 2027-01-12T12:44")
    assert '"confirmed"' in act("confirm-without-neighbour", "13:00")


@pytest.mark.slow
def test_a_tso_that_is_not_the_office_states_intraday_capacity_at_its_own_node(daemon):
    start = when(MONDAY, "19:00")
    office = daemon(CONTINUOUS, start=start)
    other = daemon(CONTINUOUS, zone=HR, other=HU, allocates=(), start=start)
    link(office, other)
    here, there = User(office), User(other)
    here("capacity HU-HR 2027-01-12 100 --ntc --send")
    for mw, hours in (70, "10-12"), (40, "11:45-12:00"):
        said = there(f"capacity HU-HR 2027-01-12 {mw} --ntc --intraday --hours {hours} --send")
        assert "passed on" in said
    wait_until_delivered(office, other)
    for user in here, there:
        assert list(left(user, "tomorrow").values())[9:13] == [100, 70, 40, 100]


def test_intraday_capacity_is_written_for_its_hours_or_refused(configure):
    def capacity(line, *rulebooks):
        return command("capacity", "HU-HR", *line.split(), "--config", configure(*rulebooks))

    written = capacity("2027-01-12 5 6 7 --intraday --hours 10:15-11", CONTINUOUS).output
    assert_officially_valid(written.encode())
    assert all(part in written for part in (">A49<", ">A31<", "2027-01-12T09:15Z", "PT15M"))
    for line, rulebook, cause in (
        ("2027-01-12 5 --intraday", "hu-hr-daily", "no intraday rulebook"),
        ("2027-01-12 5 --hours 10-12", CONTINUOUS, "together with --intraday"),
        ("2027-01 5 --intraday --hours 10-12", CONTINUOUS, "for one day"),
        ("2027-01-12 5 6 7 --intraday --hours 10-12", CONTINUOUS, "expected 1 or 2 or 8"),
    ):
        assert cause in capacity(line, rulebook).output


@pytest.mark.slow
def test_three_rulebooks_with_their_own_matching_are_mirrored_and_joined(daemon, cleanup, tmp_path):
    modes = {"at-hu-long-term": "both", "hu-hr-daily": "neighbour", CONTINUOUS: "here"}
    node = daemon(*modes, allocates=[CONTINUOUS], border={"matching": modes})
    operator, theirs, file = User(node), tmp_path / "hr/tieline.toml", tmp_path / "invitation.json"
    operator(f"init --neighbour {theirs}")
    agreed = re.sub(r"127.0.0.1:\d+", f"127.0.0.1:{free_port()}", theirs.read_text())
    theirs.write_text(agreed)
    other = cleanup.enter_context(CheckedDaemon(theirs))
    operator(f"invite {file} --to {other.url}")
    theirs.write_text(agreed.replace('"neighbour"', '"both"'))
    refusal = User(other)(f"join {file}", 1)
    assert "expects at-hu-long-term: both, hu-hr-daily: here, intraday-continuous: neigh" in refusal
    theirs.write_text(agreed)
    assert "Joined" in User(other)(f"join {file}")


@pytest.mark.slow
@pytest.mark.parametrize("rulebook", [CONTINUOUS, ROUNDS])
def test_the_demo_corrects_a_mismatch_and_curtails_half_an_hour(tmp_path, rulebook):
    assert "daily or shadow" in command("demo", "--rulebook", rulebook, "--third-party").output
    done = tieline("demo", "--rulebook", rulebook, "--folder", tmp_path)
    assert done.returncode == 0, done.stderr
    assert "40 MW here, 4 MW on the other side" in done.stdout and "rejected" not in done.stdout
    # Traders a and b hold 60 and 40 MW of 100, and the curtailment to 50 halves each.
    rows = r"(\d+) MW 12:00-12:15, (\d+) MW 12:15-12:45, \1 MW 12:45-14:00"
    at_each_tso = [("60", "30"), ("40", "20"), ("100", "50")]
    assert re.findall(rows, done.stdout) == [row for row in at_each_tso for _ in range(2)]
    for path in tmp_path.glob("*/documents/*.xml"):
        assert_officially_valid(path.read_bytes())
