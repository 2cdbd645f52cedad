"""Loading rulebooks: a shipped one by its name, or any other by its path."""

from hashlib import sha256
from pathlib import Path

from adapter.core.engine.setup import Edition
from adapter.core.values.rulebook import Rulebook
from adapter.service.config.calendars import installed_holidays
from adapter.service.config.toml_files import decode, read_text
from adapter.service.errors import CannotStart
from adapter.shipped import shipped


def shipped_rulebooks() -> dict[str, Path]:
    return {path.stem: path for path in sorted((shipped("config") / "rulebooks").glob("*.toml"))}


def locate_rulebook(name: str, folder: Path) -> Path | None:
    """Return the shipped rulebook of this name, or else the file `name` in `folder`, or None."""
    path = shipped_rulebooks().get(name, folder / name)
    return path if path.is_file() else None


def load_edition(path: Path) -> Edition:
    """Load and check a rulebook as an *edition*, whose id changes with any change to its text."""
    text = read_text(path)
    rules = decode(path, text, Rulebook)
    country = rules.calendar.holidays
    try:
        installed_holidays(country)  # Called only to check that the country is known.
    except NotImplementedError:
        raise CannotStart(
            f"{path}: calendar.holidays: expected a country code such as HU, got {country!r}"
        ) from None
    return Edition(
        id=f"{rules.name}@{sha256(text.encode()).hexdigest()[:12]}", text=text, rules=rules
    )
