"""Writing settings files."""

from collections.abc import Sequence
from pathlib import Path

import msgspec


def _toml(value: object) -> str:
    """For texts, numbers and lists of them, JSON is also TOML."""
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{_toml(key)} = {_toml(one)}' for key, one in value.items())} }}"
    return msgspec.json.encode(value).decode()


def _toml_table(heading: str, table: dict[str, object]) -> str:
    rows = (f"{key} = {_toml(value)}\n" for key, value in table.items())
    return f"{heading}\n{''.join(rows)}\n"


def write_toml(path: Path, node: dict[str, object], borders: Sequence[dict[str, object]]) -> None:
    tables = [_toml_table("[node]", node), *(_toml_table("[[border]]", one) for one in borders)]
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("".join(tables), "utf-8")
