from datetime import date

import pytest

from adapter.core.market.curtailment.orders import Curtail
from adapter.core.values.faults import Refusal
from adapter.service.disputes.explain import Question, explain
from adapter.store import journal
from tests.support import long_term as lt
from tests.support.disputed import AUDITOR, CAI, ask, audit, place_bids
from tests.support.market import (
    DAILY,
    TUESDAY,
    A,
    B,
    C,
    D,
    X,
    Y,
    bids,
    hours,
    line,
    neighbour_schedule,
    nomination,
)

SERIES = {"border": "HU-HR", "day": TUESDAY}


def told(node, who, **question):
    findings = ask(node, explain, who, Question(**question))
    return " ".join(f"{line.text}{list(line.entries) or ''}" for f in findings for line in f.lines)


def says(text, *phrases):
    assert not [phrase for phrase in phrases if phrase not in text], text


def curtail(node, to_mw):
    during = hours(TUESDAY, "17:00", "19:00")
    before = node.read(journal.last).number
    node.act(
        Curtail(direction="HU-HR", start=during.start, end=during.end, to_mw=to_mw, reason="Ice.")
    )
    return before + 2  # after its receipt


def test_a_bid_is_placed_against_the_gate_and_in_the_merit_order(day):
    text = told(day, C, auction=DAILY, hour="08:00")
    says(
        text,
        "1 min 30 s before the gate",
        f"30 MW at 5.00 EUR/MWh.[{day.bid[C]}]",
        "number 3 in the merit order. Of the 100 MW offered, bids at higher prices took 60 MW",
        "2 bids at this price ask for 52 MW, and 40 MW were left",
        "number 2 of them, and those before it took 22 MW",
        "It got 18 of 30 MW; the auction price is 5.00",
    )
    assert A not in text and B not in text and "9.00" not in text
    assert told(day, AUDITOR, auction=DAILY, hour="8", party=C) == text
    says(
        told(day, B, auction=DAILY), "exactly at the gate", "It was rejected. A57", f"[{day.late}]"
    )


def test_each_stretch_of_the_day_has_its_own_story(desk):
    node = place_bids(desk("hu-hr-daily"))
    node.send(bids(D, ([0] * 8 + [50] * 8 + [5] * 8, [7] * 16 + [1] * 8)))
    says(told(node, D, auction=DAILY, hour="08:00"), "50 MW at 7.00", "no results yet")
    node.at("10:00")
    _, night, noon, evening = ask(node, explain, D, Question(auction=DAILY))
    assert noon.subject.endswith("2027-01-12 08:00-16:00 CET")
    says(night.lines[0].text, "asks for nothing")
    says(noon.lines[2].text, "marginal bid, and is cut to the 40 MW")
    says(evening.lines[2].text, "used up before its turn")


@pytest.mark.parametrize(
    ("ties", "words", "won"),
    [("pro_rata", "in proportion", 30 * 40 // 52), ("equal_split", "equally among", 20)],
)
def test_the_other_tie_rules_are_named(desk, tmp_path, ties, words, won):
    rulebook = lt.variant(tmp_path, "hu-hr-daily", "[auction]", f'[auction]\nties = "{ties}"')
    node = place_bids(desk(rulebook))
    node.at("10:00")
    says(told(node, C, auction=DAILY), "number 2 in the merit", words, f"got {won} of 30 MW")
    assert audit(node) == []


def test_a_yearly_bid_is_told_of_the_cap_only_with_its_results_and_of_curtailment(desk):
    node = desk(lt.AUSTRIAN, start=lt.DECEMBER)
    lt.open_yearly(node)
    node.send(lt.band(A, (90, 9)))
    node.send(lt.band(B, (50, 5)))
    node.at("12:00")
    assert "got" not in told(node, A, auction=lt.YEARLY)
    node.at(date(2026, 12, 17), "18:00")
    says(told(node, A, auction=lt.YEARLY), "60 MW of it took part", "by the cap", "got 60 of 90")
    entry = curtail(node, 50)
    says(
        told(node, A, auction=lt.YEARLY, day=TUESDAY, hour="17:00"),
        f"lost 30 MW by a curtailment.[{entry}]",
    )
    assert "curtailment" not in told(node, A, auction=lt.YEARLY, day=TUESDAY, hour="16:00")


def test_a_series_is_told_each_rule_that_lowered_it(day):
    entry = curtail(day, 9)
    says(
        told(day, C, **SERIES, series="s", hour="17:15"),
        f"nominates 25 MW.[{day.nominated}]",
        f"the lower value, 20 MW, holds.[{day.closing}]",
        "holds 18 MW, so 20 MW is cut to 18 MW",
        f"from 18 MW to 9 MW. Its reason: Ice.[{entry}]",
        "9 MW is confirmed",
    )
    says(told(day, C, **SERIES, hour="16:00"), "18 MW is confirmed")


def test_series_that_share_a_right_or_lack_a_counterpart(desk):
    node = place_bids(desk("hu-hr-daily"))
    node.at("10:00")
    shared = line("x", A, X, CAI[A], 50), line("y", A, Y, CAI[A], 20)
    node.send(nomination(A, *shared, line("alone", A, D, CAI[A], 5)))
    says(told(node, A, **SERIES, series="x"), "not matched yet; the gate is at 2027-01-11 14:30")
    node.at("14:30")
    says(told(node, A, **SERIES, series="x"), "has sent nothing")
    node.send(neighbour_schedule(node.now, *shared))
    says(
        told(node, A, **SERIES, series="x"),
        "add up to 70 MW, and it holds 60",
        "42 MW is confirmed",
    )
    says(told(node, A, **SERIES, series="alone"), "has no series with these", " 0 MW is confirmed")


def test_a_question_that_has_no_answer_says_why(day):
    autumn = {"border": "HU-HR", "day": date(2027, 10, 31)}
    for who, question, words in [
        (D, {"auction": DAILY}, "has sent no bid"),
        (AUDITOR, {"auction": DAILY}, "Name the party"),
        (C, {"auction": DAILY, "hour": "25:00"}, "expected a time"),
        (C, {"auction": DAILY, "hour": "08:10"}, "expected a time"),
        (C, {"auction": DAILY, "day": date(2027, 1, 13)}, "is for 2027-01-12"),
        (C, autumn | {"hour": "02:00"}, "clocks change"),
        (C, autumn | {"hour": "02:00+01:00"}, "has sent no series"),
    ]:
        with pytest.raises(Refusal, match=words):
            told(day, who, **question)
    says(told(day, C, auction=DAILY, bid="7"), "no accepted bid 7")
