"""docs/tutorial.md, run as it is written; and what can go wrong in its first steps."""

import json
import os
import re
import signal
import subprocess
import sys
import tomllib
from contextlib import suppress
from pathlib import Path

import pytest

from adapter.cli.client import Client
from adapter.cli.demo.sandbox import free_port
from tests.support.daemons import assert_refused, eventually

PAGE = (Path(__file__).parents[2] / "docs/tutorial.md").read_text()
BLOCKS = [block.splitlines() for block in re.findall(r"```sh\n(.*?)```", PAGE, re.DOTALL)]
PATH = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"


class Terminal:
    """The ports alone are others, since those of the page may be in use on this machine."""

    def __init__(self, folder):
        self.folder, self.pids = folder, []
        self.ports = {":8400": f":{free_port()}", ":8401": f":{free_port()}"}

    def _moved(self, text):
        return re.sub(r":840[01]\b", lambda port: self.ports[port[0]], text)

    def run(self, command, status=0):
        done = subprocess.run(
            ["sh", "-c", self._moved(command)],
            cwd=self.folder,
            env=os.environ | {"PATH": PATH, "COLUMNS": "200"},
            capture_output=True,
            text=True,
            check=False,
        )
        said = done.stdout + done.stderr
        if stop := re.search(r"kill ([\d ]+)", said):
            self.pids += map(int, stop[1].split())
        assert done.returncode == status, f"{command}: {said}"
        for settings in self.folder.rglob("tieline.toml"):
            settings.write_text(self._moved(settings.read_text()))
        return said


@pytest.fixture
def terminal(tmp_path):
    yield (opened := Terminal(tmp_path))
    for pid in opened.pids:
        with suppress(ProcessLookupError):
            os.kill(pid, signal.SIGTERM)
    logs = list(tmp_path.rglob("tieline.log"))
    eventually(lambda: all('"stopped"' in log.read_text() for log in logs))


@pytest.mark.slow
def test_the_tutorial_leads_to_the_lower_value_confirmed_on_both_sides(terminal):
    *steps, looks = BLOCKS
    assert sum(map(len, steps)) == 12 and "twelve commands" in PAGE
    for command in (line for block in steps for line in block):
        terminal.run(command)
    here, there, mailbox, explanation = map(terminal.run, looks)
    # Rights, nominated, confirmed, curtailed and net.
    assert len(re.findall(r"\b40\W+40\W+35\W+0\W+35\b", here)) == 24
    assert len(re.findall(r"\b40\W+35\W+35\W+0\W+35\b", there)) == 24
    assert "A08" in mailbox and "35" in explanation


@pytest.mark.slow
def test_nodes_whose_settings_disagree_are_not_joined_and_an_invitation_serves_once(terminal):
    (init, serve), (invite, join), *_ = BLOCKS
    for command in init, serve, invite:
        terminal.run(command)
    file, theirs = terminal.folder / "invitation.json", terminal.folder / "hr/tieline.toml"
    assert file.stat().st_mode & 0o777 == 0o600
    agreed = theirs.read_text()
    theirs.write_text(
        agreed.replace("allocates = []", "").replace(
            "[[border]]", '[[border]]\nallocates = ["hu-hr-daily"]'
        )
    )
    assert "border.allocates is hu-hr-daily here, and the invitation expects none" in terminal.run(
        join, 1
    )
    assert "No parties yet" in terminal.run("tieline party list --config hr/tieline.toml")

    theirs.write_text(agreed)
    invitation = json.loads(file.read_text())
    neighbour = Client(invitation["url"], invitation["token"])
    elsewhere = json.dumps({"token": "x", "url": "http://127.0.0.1:1/"}).encode()
    assert_refused(neighbour.request("POST", "/api/v1/join", elsewhere), 400, "url")
    terminal.run("tieline invite astray.json --to http://127.0.0.1:8400")
    assert "which is not this node" in terminal.run(join.replace("invitation", "astray"), 1)
    file.unlink()
    terminal.run(invite)
    terminal.run(join)
    for mw in 100, 80:
        terminal.run(f"tieline capacity HU-HR 2027-01-12 {mw} --send")
    assert "used or has expired" in terminal.run(join, 1)


def test_the_mirror_turns_everything_that_has_a_side(terminal):
    terminal.run("tieline init")
    own = terminal.folder / "tieline.toml"
    (terminal.folder / "rules").mkdir()
    (terminal.folder / "rules/ours.toml").write_text("# Ours.")
    sides = '''rulebooks = ["rules/ours.toml", "at-hu-long-term"]
allocator = { at-hu-long-term = "99XOFFICE------5" }
matching = "here"
price_area = "10YAT-APG------L"'''
    own.write_text(re.sub(r"(?m)^rulebooks.*\nallocates.*", sides, own.read_text()))
    terminal.run("tieline init --neighbour hr/tieline.toml")
    mirror = tomllib.loads((terminal.folder / "hr/tieline.toml").read_text())
    assert (mirror["node"]["eic"], "sandbox_clock" in mirror["node"]) == ("99XTSO-HR------M", False)
    assert mirror["border"] == [
        {
            "name": "HR-HU",
            "neighbour": "99XTSO-HU------Z",
            "neighbour_area": "10YHU-MAVIR----U",
            "neighbour_price_area": "10YAT-APG------L",
            "rulebooks": ["ours.toml", "at-hu-long-term"],
            "allocates": ["ours.toml"],
            "allocator": {"at-hu-long-term": "99XOFFICE------5"},
            "matching": "neighbour",
            "neighbour_software": "tieline",
        }
    ]
    assert (terminal.folder / "hr/ours.toml").read_text() == "# Ours."
    assert "already exists" in terminal.run("tieline init --neighbour hr/tieline.toml", 1)


@pytest.mark.slow
def test_the_worked_intraday_day_gives_what_its_page_shows(terminal):
    page = (Path(__file__).parents[2] / "docs/intraday.md").read_text()
    terminal.run("tieline init")
    settings = terminal.folder / "tieline.toml"
    # The neighbour's port is derived from this one, and both are moved after the next command.
    text = settings.read_text().replace(terminal.ports[":8400"], ":8400")
    for setting in re.search(r"```toml\n(.*?)```", page, re.DOTALL)[1].splitlines():
        text, count = re.subn(rf"(?m)^(# )?{setting.split()[0]} =.*", setting, text, count=1)
        assert count == 1, setting
    settings.write_text(text)
    commands = "".join(re.findall(r"```sh\n(.*?)```", page, re.DOTALL)).splitlines()
    said = [line.split() for command in commands for line in terminal.run(command).splitlines()]
    for line in "".join(re.findall(r"```text\n(.*?)```", page, re.DOTALL)).splitlines():
        assert line.split() in said
