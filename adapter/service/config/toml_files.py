"""Reading TOML into a typed value. An error names the file, the key and what was expected."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any, TypeVar

import msgspec
from msgspec import inspect

from adapter.service.errors import CannotStart

T = TypeVar("T")
MAX_BYTES = 1 << 20
# Plain words for the type names in msgspec's errors.
_WORDS = {
    "`str`": "a text in quotes",
    "`int`": "a whole number",
    "`float`": "a number",
    "`bool`": "true or false",
    "`array`": "a list",
    "`object`": "a table",
    "`time`": "a time such as 09:00:00",
    "`date`": "a date such as 2027-01-12",
    "`datetime`": "a time such as 2027-01-11T07:00:00Z",
}


def read_text(path: Path) -> str:
    """Read a settings file in UTF-8, or in UTF-16 with a BOM, and normalise its line endings."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise CannotStart(f"{path}: {error.strerror}") from None
    if len(data) > MAX_BYTES:
        raise CannotStart(f"{path}: larger than {MAX_BYTES:,} bytes; expected a settings file")
    is_utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return re.sub("\r\n?", "\n", data.decode("utf-16" if is_utf16 else "utf-8-sig"))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise CannotStart(f"{path}: line {line} is not UTF-8; save the file as UTF-8") from None


def decode(path: Path, text: str, type_: type[T]) -> T:
    """Decode TOML text into `type_`, or raise CannotStart. `path` names the file in the error."""
    try:
        return msgspec.convert(tomllib.loads(text), type_)
    except tomllib.TOMLDecodeError as error:
        raise CannotStart(f"{path}: this is not valid TOML: {error}") from None
    except msgspec.ValidationError as error:
        raise CannotStart(f"{path}: {explain(error, type_)}") from None


def explain(error: msgspec.ValidationError, type_: Any) -> str:
    """Reword msgspec's error in decoding `type_` as `key: expected ...`."""
    # An error reads like: Expected `int`, got `str` - at `$.limits.burst`
    message, _, where = str(error).partition(" - at `$")
    key = where.rstrip("`").lstrip(".")
    if found := re.fullmatch(
        r"Object (contains unknown|missing required) field `(.*)`", message, re.DOTALL
    ):
        known = ", ".join(_choices(type_, key))
        problem = f"unknown key; expected one of {known}" if "unknown" in found[1] else "missing"
        return f"{key}.{found[2]}: {problem}".lstrip(".")
    if message.startswith("Invalid enum value"):
        given = message[len("Invalid enum value ") :]
        message = f"expected one of {', '.join(_choices(type_, key))}, got {given}"
    elif found := re.fullmatch(r"Invalid RFC3339 encoded (\w+)", message):
        message = f"expected `{found[1]}`"
    message = message.replace(" | null", "").replace("Expected", "expected")
    for term, words in _WORDS.items():
        message = message.replace(term, words)
    # A section's `__post_init__` names the faulty key itself, as in "inbound: expected ...". That
    # key is joined to the section's path with a dot.
    separator = "." if re.match(r"[\w.]+: ", message) else ": "
    return f"{key}{separator}{message}" if key else message


def _choices(type_: Any, key: str) -> list[str]:
    """Return the keys or the values that `type_` allows at the dotted path `key`."""
    info = inspect.type_info(type_)
    # Follow the names in the path, and skip its list indexes: "border[0].name" has two names.
    for name in re.findall(r"[A-Za-z_]\w*", key):
        fields = getattr(_unwrapped(info), "fields", ())
        info = next((field.type for field in fields if field.encode_name == name), info)
    info = _unwrapped(info)
    if isinstance(info, inspect.StructType):
        return [field.encode_name for field in info.fields]
    if isinstance(info, inspect.EnumType):
        return [str(member.value) for member in info.cls]
    return [str(value) for value in getattr(info, "values", ())]  # those of a Literal


def _unwrapped(info: inspect.Type) -> inspect.Type:
    """Return the type inside any optional, annotation or collection around it."""
    if isinstance(info, inspect.UnionType):
        return _unwrapped(
            next(member for member in info.types if not isinstance(member, inspect.NoneType))
        )
    if isinstance(info, inspect.Metadata):
        return _unwrapped(info.type)
    return _unwrapped(info.item_type) if isinstance(info, inspect.CollectionType) else info
