"""After every step of a random day, all that shows a trader its MW agrees with its position."""

import re
from collections import Counter
from datetime import date
from random import Random

import pytest

import adapter
from adapter.core.engine.setup import setup_of
from adapter.core.market.explanation.series import explain_series
from adapter.core.values.calendar import DAY
from adapter.core.values.faults import Unknown
from adapter.core.values.series import extent, mw_bands
from adapter.service.drafting.dry_run import dry_run
from adapter.service.drafting.schedule_template import schedule_template
from tests.portal.random_days.players import OWN_PROCESS, Players
from tests.support.in_process_portal import reader_of
from tests.support.intraday import CONTINUOUS, rulebook
from tests.support.long_term import guarantee
from tests.support.market import A, when

FIRST_OF_MONTH, SHORT_DAY, LONG_DAY = date(2027, 2, 1), date(2027, 3, 28), date(2027, 10, 31)
BOTH, HERE, THERE = ("both", "both"), ("here", "neighbour"), ("neighbour", "here")
DEEDS_A_STOP = 3


def identity(trade):
    """Return what tells a trade apart, from a position or from a document's series."""
    return trade.out_area, trade.out_party, trade.in_party, trade.cai


def number(text):
    found = re.search(r"\d+", text or "")
    return int(found[0]) if found else None


def quarters(trade, figure):
    return [getattr(step, figure) for step in trade.steps for _ in step.when.split(15)]


def figures(position, *names):
    return {
        identity(t): [[mw or 0 for mw in quarters(t, name)] for name in names]
        for t in position.trades
    }


def check_signed_confirmations(node, position):
    """Each step is confirmed as in the last final confirmation that covers it, or else at 0."""
    signed = {}
    for document in node.mail(position.party, "confirmation", "A08"):
        for series in document.series if document.interval.first_day == position.day else ():
            times = extent(series).split(15)
            values = zip(times, mw_bands(series).steps(extent(series), 15), strict=True)
            signed |= {(identity(series), time.start): mw for time, mw in values}
    shown = {
        (identity(trade), time.start): step.confirmed_mw
        for trade in position.trades
        for step in trade.steps
        for time in step.when.split(15)
    }
    assert {k: mw for k, mw in shown.items() if mw} == {k: mw for k, mw in signed.items() if mw}
    for step in (step for trade in position.trades for step in trade.steps):
        if step.confirmed_mw is not None:
            assert step.confirmed_mw + step.lost_mw == (step.nominated_mw or 0)
            assert all(loss.mw > 0 for loss in step.losses)


def check_templates(reader, players, position, random):
    node, trader, day = reader.desk, position.party, position.day
    by, in_a_template = node.principal(trader), set()
    nominated = figures(position, "nominated_mw")
    processes = {t.process or OWN_PROCESS[t.timeframe] for t in position.trades if t.series}
    templates = []
    for process in "", "A18", *sorted(processes):
        try:
            body = reader.run(schedule_template(node.node, by, day, "csv", process=process)).body
        except Unknown:
            assert process not in processes
            continue
        for series in adapter.read(body).series:
            assert [list(mw_bands(series).steps(players.span, 15))] == nominated[identity(series)]
            in_a_template.add(identity(series))
        assert reader.run(dry_run(node.node, by, body)).faults == ()
        templates.append(body)
    assert in_a_template >= {identity(trade) for trade in position.trades if trade.series}
    # Really sending one ends the day's default nominations, so that must stay rare.
    if templates and random.random() < 0.08:
        node.send(random.choice(templates), trader)
        players.both.deliver()
        names = "right_mw", "nominated_mw", "confirmed_mw"
        assert figures(players.position(node, trader), *names) == figures(position, *names)


def check_matching_page(reader, position):
    page = reader.page(position.party, f"/matching?day={position.day}")
    assert len(page.find("//section[@data-cai]")) == len(position.trades)
    for trade in position.trades:
        rows = page.rows(
            f"//section[@data-cai='{trade.cai}'][@data-partner='{trade.partner}']//table"
        )
        assert [list(map(number, row[1:5])) for row in rows] == [
            [
                s.nominated_mw,
                s.partner_mw,
                s.right_mw,
                s.expected_mw if s.confirmed_mw is None else s.confirmed_mw,
            ]
            for s in trade.shown
        ]


def check_grid(reader, position):
    """The grid of a nominated trade's document has it, beside its right and its confirmed MW."""
    unseen = {(trade.cai, trade.partner): trade for trade in position.trades}
    for process in {t.process or OWN_PROCESS[t.timeframe] for t in position.trades if t.series}:
        page = reader.page(
            position.party, f"/nominations?day={position.day}&process={process}&step=15"
        )
        assert "Nothing is nominated" not in page.text
        names = (
            page.find(f"//input[starts-with(@name, '{name}-')]/@value")
            for name in ("cai", "partner")
        )
        for n, key in enumerate(zip(*names, strict=True)):
            if trade := unseen.pop(key, None):
                cells = page.find(f"//input[starts-with(@name, 'mw-{n}-')]")
                assert [number(cell.get("value")) for cell in cells] == quarters(
                    trade, "nominated_mw"
                )
                assert [number(cell.getprevious().text) for cell in cells] == quarters(
                    trade, "right_mw"
                )
                assert [number(cell.getnext().text) for cell in cells] == quarters(
                    trade, "confirmed_mw"
                )
                assert [cell.get("readonly") is None for cell in cells] == quarters(
                    trade, "is_open"
                )
    assert not any(trade.series for trade in unseen.values())


def check_start_page(reader, position):
    page = reader.page(position.party, f"/today?day={position.day}")
    for total in position.totals:
        along = [trade for trade in position.trades if trade.direction == total.direction]
        rows = page.rows(f"//div[@data-direction='{total.direction}']//table")
        times = [run.when for run in total.runs]
        shown = [row for row, time in zip(rows, times, strict=True) for _ in time.split(15)]
        for column, figure in (2, "nominated_mw"), (3, "confirmed_mw"), (4, "lost_mw"):
            steps = zip(*(quarters(trade, figure) for trade in along), strict=True)
            expected = [sum(mw or 0 for mw in step) for step in steps]
            assert [number(row[column]) or 0 for row in shown] == expected
    assert ("is not confirmed in full" in page.text) == any(t.losses for t in position.trades)


def check_explanation(node, position, random):
    if not (trades := [trade for trade in position.trades if trade.series]):
        return
    trade, border = random.choice(trades), node.view(setup_of).borders[0]
    step = random.choice([step for step in trade.steps if step.nominated_mw] or trade.steps)
    question = border, position.day, position.party, trade.series, step.when, node.now
    text = " ".join(
        line.text for found in node.view(explain_series, *question) for line in found.lines
    )
    if step.nominated_mw:
        assert re.search(rf"(nominates|gave|give) {step.nominated_mw} MW\.", text)
    if step.nominated_mw and step.confirmed_mw is not None:
        assert f" {step.confirmed_mw} MW is confirmed." in text


def check_defaults_were_foreseen(before, after):
    """The passing of time changes no nominated MW, unless it brings new rights."""
    if figures(before, "right_mw") == figures(after, "right_mw"):
        assert figures(before, "nominated_mw") == figures(after, "nominated_mw")


def play(link, cleanup, folder, seed, day, matching, window_minutes):
    """Play one day, check it after every step, and count the kinds of step that were seen."""
    random, seen, with_long_term = Random(seed), Counter(), day.day == 1
    steps = {"window_minutes": window_minutes, "step_minutes": window_minutes}
    rulebooks = ["harmonised-long-term"] * with_long_term + [
        "harmonised-daily",
        rulebook(folder, CONTINUOUS, **steps),
    ]
    start = when(day - DAY * 4, "08:00") if with_long_term else when(day - DAY, "08:00")
    both = link(*rulebooks, matching=matching, start=start)
    guarantee(both.home)
    players = Players(both, day, random)
    readers = {node: cleanup.enter_context(reader_of(node)) for node in (both.home, both.abroad)}

    def check(node, trader):
        position = players.position(node, trader)
        check_signed_confirmations(node, position)
        for check_page in check_matching_page, check_grid, check_start_page:
            check_page(readers[node], position)
        check_explanation(node, position, random)
        check_templates(readers[node], players, position, random)
        for step in (step for trade in position.trades for step in trade.steps):
            seen.update(loss.cause for loss in step.losses)
            seen.update(
                {
                    "confirmed": bool(step.confirmed_mw),
                    "default": step.by_default,
                    "correction": step.correction_mw is not None,
                }
            )

    for time, deed in players.timetable(with_long_term):
        before = players.position(both.home, A)
        both.at(time)
        check_defaults_were_foreseen(before, players.position(both.home, A))
        if deed:
            deed()
            both.deliver()
        check(both.home, A)
        for _ in range(DEEDS_A_STOP):
            check(*players.act())
    return seen


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "day", "matching", "window_minutes", "also_seen"),
    [
        (8, FIRST_OF_MONTH, THERE, 60, "mismatch"),
        (9, FIRST_OF_MONTH, BOTH, 15, "mismatch"),
        (6, LONG_DAY, BOTH, 60, "correction"),
        (7, SHORT_DAY, HERE, 60, "correction"),
    ],
)
def test_position_template_pages_and_signed_confirmation_agree(
    link, cleanup, tmp_path, seed, day, matching, window_minutes, also_seen
):
    seen = play(link, cleanup, tmp_path, seed, day, matching, window_minutes)
    # A day on which little happens would prove little.
    assert all(seen[kind] for kind in ("confirmed", "default", "curtailed", also_seen)), seen
