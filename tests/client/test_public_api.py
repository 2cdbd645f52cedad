"""The package `tieline`, and the examples of its manual."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import adapter
import tieline
from adapter.cli.demo.sandbox import link, wait_until_delivered
from tests.support.daemons import eventually, post
from tests.support.market import HR, HU, MONDAY, A, capacity, when

MANUAL = (Path(__file__).parents[2] / "docs/python.md").read_text("utf-8")
DOCUMENTS, BOT = re.findall(r"(?s)```python\n(.*?)```", MANUAL)


def test_the_manual_has_every_public_name_and_adapter_keeps_its_own():
    assert [name for name in tieline.__all__ if not re.search(rf"`{name}\b", MANUAL)] == []
    assert [getattr(tieline, name).__name__ for name in tieline.__all__] == tieline.__all__
    assert all(getattr(tieline, name) is getattr(adapter, name) for name in adapter.__all__)
    assert not hasattr(tieline, "Transport")


def test_importing_the_package_loads_nothing_else():
    code = "import sys, tieline; print([m for m in sys.modules if m.startswith('adapter')])"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "[]\n"


@pytest.mark.parametrize(
    ("url", "token", "cause"),
    [("127.0.0.1:1", "t", "url:"), ("http://127.0.0.1:1", "a\nb", "token:")],
)
def test_a_wrong_address_or_token_is_refused_at_once(url, token, cause):
    with pytest.raises(ValueError, match=cause):
        tieline.Client(url, token)


def test_the_manuals_example_with_documents_works(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(DOCUMENTS, names := {})
    assert names["megawatts"] == [40] * 8 + [55] * 16


@pytest.mark.slow
def test_the_manuals_bot_takes_a_bid_to_a_confirmed_schedule(daemon, cleanup, tmp_path):
    assert len(BOT.splitlines()) <= 20
    hu, hr = daemon("hu-hr-daily"), daemon("hu-hr-daily", zone=HR, other=HU, allocates=[])
    link(hu, hr)
    for name, node in ("hu", hu), ("hr", hr):
        (tmp_path / f"{name}.token").write_text(node.register(A, "A").token + "\n")
        (tmp_path / f"{name}.pem").write_bytes(node.operator.fetch("/api/v1/certificate"))

    def move_clocks(*times):
        for clock in times:
            for node in hu, hr:
                node.at(when(MONDAY, clock))
            wait_until_delivered(hu, hr)

    def await_document(node, kind):
        eventually(
            lambda: (
                bot.poll() is not None or node.entries(subject=kind, party=A, outcome="accepted")
            )
        )

    post(hu.operator, capacity(100))
    move_clocks("09:00")
    environment = os.environ | {"HU_URL": hu.url, "HR_URL": hr.url}
    bot = subprocess.Popen(
        [sys.executable, "-c", BOT],
        cwd=tmp_path,
        env=environment,
        stdout=subprocess.PIPE,
        text=True,
    )
    cleanup.callback(bot.kill)
    await_document(hu, "bid")
    move_clocks("10:30")
    await_document(hr, "schedule")
    move_clocks("14:30", "15:30")
    printed, _ = bot.communicate(timeout=60)
    assert printed.splitlines() == [f"2027-01-12 {h:02}:00-{h + 1:02}:00 CET 40" for h in range(24)]
    assert tieline.read(tmp_path / "confirmation.xml").type == "A08"


@pytest.mark.slow
def test_waiting_for_mail_ends_when_its_time_is_up(daemon, connect):
    node = daemon("hu-hr-daily")
    trader = connect(node, node.register(A, "A").token)
    with pytest.raises(tieline.Rejected, match="A94") as rejection:
        trader.send(b"<nonsense/>")
    mail = list(trader.wait_for_mail(rejection.value.entry, seconds=0.2))
    assert [(m.kind, m.cause) for m in mail] == [("acknowledgement", rejection.value.entry)]
