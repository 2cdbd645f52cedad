"""The example in docs/rulebooks.md does what the page says."""

import re
from pathlib import Path

from msgspec import inspect

from adapter.core.values.rulebook import Rulebook
from adapter.service.config.rulebooks import shipped_rulebooks
from tests.support.market import DAILY, A, B, C, X, bids, capacity, line, nomination

ROOT = Path(__file__).parents[3]
PAGE = (ROOT / "docs/rulebooks.md").read_text()


def test_the_example_rulebook_runs_an_auction(desk, tmp_path):
    path = tmp_path / "quarter-hours.toml"
    path.write_text(re.search(r"```toml\n(name = .*?)```", PAGE, re.DOTALL)[1])
    office = desk(str(path))
    office.send(capacity([100, 100, 100, 40] * 24))
    office.at("09:15")
    for party, asked in (A, 10), (B, 40), (C, 40):
        office.send(bids(party, ([asked] * 96, 8)))
    office.at("09:45")
    assert [office.won(party, DAILY)[2:4] for party in (A, B, C)] == [[10, 10], [40, 15], [40, 15]]
    assert office.result(A, DAILY)[0].periods[0].price[2:4] == (0, 8)
    office.at("16:00")
    office.refuse(nomination(A, line("s", A, X, office.cai(A, DAILY), 10)), "A57")


def keys_of(info):

    for member in getattr(info, "types", [info]):
        for field in member.fields if isinstance(member, inspect.StructType) else ():
            yield field.name
            yield from keys_of(field.type)


def test_the_page_names_every_setting():

    assert [
        key
        for key in keys_of(inspect.type_info(Rulebook))
        if not re.search(rf"[`\[.]{key}[`\]]", PAGE)
    ] == []


def test_no_shipped_rulebook_is_named_in_the_core():
    source = "".join(path.read_text() for path in (ROOT / "adapter/core").rglob("*.py"))
    assert [name for name in shipped_rulebooks() if name in source] == []
