from pathlib import Path

from tests.service.disputes.test_explain import SERIES, says, told
from tests.support.intraday_queries import (
    CONTINUOUS,
    FREE,
    ROUNDS,
    SECOND,
    SECOND_HOURS,
    by_hour,
    curtail,
    intraday_capacity,
    morning,
    neighbour_sends,
    nominate,
    nominate_by_default,
    opened,
    request,
    trade,
)
from tests.support.market import HR, MONDAY, TUESDAY, A, B, bids, line, nomination, when


def test_a_request_is_explained_by_what_was_left_and_names_no_rival(desk):
    node = opened(desk)
    node.send(request(A, "R1", {8: 70}))
    entry = node.send(request(B, "R2", {8: 40, 9: 40}, {8: 30})).entry
    text = told(node, B, auction=FREE)
    says(
        text,
        f"08:00-09:00 CET: 40 MW asked for, 30 MW left. It got 0 of 40 MW.[{entry}]",
        "100 MW were left when its turn came. The series is granted in all its steps or in none.",
        "It asks for 30 MW, and 30 MW were left when its turn came. It got 30 of 30 MW.",
    )
    assert A not in text and "the gate of" not in text
    says(told(node, B, auction=FREE, hour="12:00"), "no accepted request")
    curtail(node, "08:00", "09:00", to_mw=50)
    says(told(node, B, auction=FREE, hour="08:00"), "lost 15 MW by a curtailment")


def test_a_partial_grant_is_explained(desk, tmp_path):
    rules = Path(f"config/rulebooks/{CONTINUOUS}.toml").read_text()
    (tmp_path / "partial.toml").write_text(rules.replace("partial = false", "partial = true"))
    node = opened(desk, str(tmp_path / "partial.toml"))
    node.send(request(A, "R1", {8: 130}))
    says(told(node, A, auction=FREE), "100 MW were left when its turn came. It got 100 of 130 MW.")


def test_a_bid_in_a_round_is_explained_in_the_rounds_hours(desk):
    node = opened(desk, ROUNDS)
    node.at(TUESDAY, "06:00")
    node.send(bids(A, (70, 0), auction=SECOND, period=SECOND_HOURS))
    node.send(bids(B, (70, 0), auction=SECOND, period=SECOND_HOURS))
    node.at("06:20")
    says(
        told(node, B, auction=SECOND, day=TUESDAY),
        f"20 min before the gate of {SECOND}",
        "2 bids at this price ask for 140 MW, and 100 MW were left",
        "It got 50 of 70 MW",
    )


def test_a_series_is_explained_window_by_window(desk):
    node = morning(opened(desk))
    says(told(node, A, **SERIES, hour="06:00"), "It nominates nothing in this time.")
    says(
        told(node, A, **SERIES, hour="08:00"), "the lower value, 20 MW, holds", "20 MW is confirmed"
    )
    says(
        told(node, A, **SERIES, hour="09:00"),
        "So far the other side nominates 30 MW.",
        "the gate is at 2027-01-12 08:15 CET",
    )
    curtail(node, "08:15", "10:00", to_mw=10)
    says(told(node, A, **SERIES, hour="08:15"), "took it from 20 MW to 10 MW. Its reason: Storm")
    node.at("08:20")
    says(
        told(node, A, **SERIES, hour="09:00"),
        "lost 20 MW by a curtailment",
        "holds 10 MW, so 30 MW is cut to 10 MW",
        "As things stand, 10 MW would be confirmed; the cut-off is at 2027-01-12 08:30 CET.",
    )


def test_only_the_window_that_was_confirmed_without_the_neighbour_says_so(desk):
    node = morning(opened(desk))
    node.at("09:30")
    neighbour_sends(node, trade({8: 20, 9: 30, 10: 30}), revision=2)
    alone = ["without it" in told(node, A, **SERIES, hour=hour) for hour in ("8", "9", "10")]
    assert alone == [False, True, False]


def test_a_default_nomination_without_a_counterpart_is_explained(desk):
    node = opened(desk)
    nominate_by_default(node)
    node.send(request(A, "R1", {8: 30}))
    node.at(TUESDAY, "07:30")
    neighbour_sends(node)
    says(
        told(node, A, **SERIES, hour="08:00"),
        "a default nomination gave 30 MW",
        "The other side nominates nothing for this trade and window",
        "0 MW is confirmed",
    )


def test_the_matching_neighbours_verdict_on_a_window_is_explained(link):
    both = link(CONTINUOUS, matching=("neighbour", "here"), start=when(MONDAY, "17:00"))
    node = both.home
    node.send(intraday_capacity(100))
    both.at("18:00")
    node.send(request(A, "R1", {8: 30}))
    both.deliver()
    cai = node.cai(A, FREE)
    ours, theirs = (line("s", A, B, cai, by_hour({8: mw}), contract="A07") for mw in (30, 20))
    nominate(node, ours)
    both.abroad.send(nomination(B, theirs, process="A19", to=HR))
    for clock in "07:15", "07:30", "07:40":
        both.at(TUESDAY, clock)
    text = told(node, A, **SERIES)
    says(text, "final confirmation gives it 20 MW", "20 MW is confirmed")
    assert "without it" not in text
