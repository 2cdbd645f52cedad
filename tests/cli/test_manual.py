"""The manual names only commands, flags and pages that exist."""

import re
from pathlib import Path

import click
import pytest

from adapter.cli.main import main

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def unknown_in(line):
    command, words = main, line.split()
    context = click.Context(main)
    while (
        isinstance(command, click.Group) and words and re.fullmatch(r"[a-z\d][a-z\d-]*", words[0])
    ):
        name = words.pop(0)
        if (command := command.get_command(context, name)) is None:
            return [name]
    flags = {
        flag
        for parameter in command.get_params(context)
        for flag in parameter.opts + parameter.secondary_opts
    }
    return [word for word in words if word.startswith("--") and word not in {*flags, "--help"}]


def anchors_of(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_a_wrong_command_or_flag_would_be_noticed():
    assert (unknown_in("party format"), unknown_in("send a --dry")) == (["format"], ["--dry"])


@each_page
def test_its_commands_exist(page):
    text = page.read_text().replace("\\\n", "")
    in_blocks = re.findall(r"^ *(?:\$ |\.venv/bin/)?tieline ([^#&\n]*)", text, re.MULTILINE)
    lines = in_blocks + re.findall(r"`tieline\s([^`]*)`", text)
    assert {line: unknown for line in lines if (unknown := unknown_in(line))} == {}


@each_page
def test_its_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists() and (not anchor or anchor in anchors_of(linked)), (target, anchor)
