import subprocess
import sys

import pytest

from adapter.cli import operations
from adapter.cli.main import COMMANDS, SECTIONS, main
from adapter.service.delivery.deliveries import CHANNELS
from tests.support.disputed import command

RELEASED = (
    "accounts action alarms archive backup capacity clock complaint convert db deliveries demo "
    "evidence explain format init mailbox party receipt resend restore rights send serve show "
    "signing status template timetable token user validate verify"
)


def test_every_released_command_is_still_there():
    assert set(RELEASED.split()) <= COMMANDS.keys()
    assert all(main.get_command(None, name).help for name in COMMANDS)


@pytest.mark.parametrize("heading", SECTIONS)
def test_each_command_has_one_whole_line_under_its_users(heading):
    block = command("--help").output.partition(f"{heading}:\n")[2].partition("\n\n")[0]
    lines = block.splitlines()
    assert [line.split()[0] for line in lines] == list(SECTIONS[heading])
    assert all(line.endswith(".") and "..." not in line for line in lines)


def test_the_help_imports_no_command():
    run = [sys.executable, "-X", "importtime", "-m", "adapter", "--help"]
    imported = subprocess.run(run, capture_output=True, text=True, check=True).stderr
    assert "adapter.cli.main" in imported
    assert not any(name in imported for name in ("adapter.core", "lxml", "sqlalchemy", "rich"))


def test_resend_knows_every_channel():
    assert set(operations.CHANNELS) == set(CHANNELS)
