"""Trying the settings on a node's stored state, without changing anything."""

from datetime import datetime

from adapter.core.decide import Moment, decide_action
from adapter.core.engine.conventions import Conventions
from adapter.core.engine.records import Draft, Records
from adapter.core.engine.setup import Edition, Setup
from adapter.core.market.configuration.applying import Configuration
from adapter.service.config.market import market_configuration
from adapter.service.config.settings import Settings


def load_market(settings: Settings, records: Records) -> tuple[Configuration, Conventions]:
    """Return the market's configuration and conventions, given what is already stored.

    Refuse to start if a later release has decided here under amendments that this release lacks.
    """
    configuration, conventions = market_configuration(settings, records.find(Edition))
    last = records.get(Conventions, "")
    if last and any(name not in conventions.amendments for name in last.amendments):
        raise settings.fault("node.data", f"release {last.release} has decided here; use that one")
    return configuration, conventions


def preview_changes(
    settings: Settings,
    records: Records,
    configuration: Configuration,
    conventions: Conventions,
    now: datetime,
) -> list[str]:
    """Return what this configuration would change in the market, or raise the start's refusal."""
    stored = records.get(Setup, "")
    if stored is None or configuration.is_in_force(stored):
        return []
    draft = Draft(records)
    draft.put(conventions)
    decision = decide_action(Moment(draft, now, entry=0), configuration)
    if decision.refusal:
        raise settings.fault("border", str(decision.refusal))
    assert isinstance(decision.result, list)
    return decision.result
