"""Writing a node's settings file, for `tieline init --neighbour` and for sandboxes."""

from collections.abc import Sequence
from pathlib import Path

import msgspec


def _toml(value: object) -> str:
    """Return a value in TOML. For strings, numbers and lists of them, JSON is also valid TOML."""
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{_toml(key)} = {_toml(item)}' for key, item in value.items())} }}"
    return msgspec.json.encode(value).decode()


def _toml_table(heading: str, table: dict[str, object]) -> str:
    rows = (f"{key} = {_toml(value)}\n" for key, value in table.items())
    return f"{heading}\n{''.join(rows)}\n"


def write_toml(path: Path, node: dict[str, object], borders: Sequence[dict[str, object]]) -> None:
    """Write a settings file with a [node] table, and a [[border]] table for each border."""
    tables = [
        _toml_table("[node]", node),
        *(_toml_table("[[border]]", border) for border in borders),
    ]
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("".join(tables), "utf-8")
