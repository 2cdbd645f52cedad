import sys
from types import SimpleNamespace

import pytest

import adapter.core.decide  # noqa: F401  It imports every rule.
from adapter.core.engine.amendments import Amendment
from adapter.core.engine.turn import Turn
from adapter.core.engine.versions import AmendedRule, changed_by, since
from tests.support.market import MORNING

ROUNDING = Amendment("rounding", "halves are rounded up")


@changed_by(ROUNDING)
def half(records, mw):
    return (mw + 1) // 2


@half.superseded
def half_rounded_down(records, mw):
    return mw // 2


@since(ROUNDING, result_before="no note")
def note(records):
    return "rounded up"


def records_with(*amendments):
    return SimpleNamespace(get=lambda kind, key: SimpleNamespace(amendments=amendments))


@pytest.mark.parametrize(
    ("in_force", "expected"), [(("rounding",), (3, "rounded up")), (("other",), (2, "no note"))]
)
def test_the_amendments_in_force_choose_the_version(in_force, expected):
    records = records_with(*in_force)
    assert (half(records, 5), note(records)) == expected


def test_a_turn_notes_that_it_ran_a_superseded_version():
    missed = set()
    assert half(Turn(records_with(), MORNING, 1, missed=missed), 5) == 2
    assert missed == {ROUNDING}


def test_every_changed_rule_has_its_old_version():
    """Only the audit of an old entry would otherwise find that one is missing."""
    rules = {
        f"{name}.{attribute}": value
        for name, module in list(sys.modules.items())
        if name.startswith("adapter.core.")
        for attribute, value in vars(module).items()
        if isinstance(value, AmendedRule)
    }
    assert "adapter.core.market.limits.offer_within_limits" in rules
    assert [name for name, rule in rules.items() if not hasattr(rule, "_superseded")] == []
