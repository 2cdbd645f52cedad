"""A trace: what the log commits to about one decision, beside its entry.

Each commit ends with a note that holds the digest of each new trace. A trace shows nothing of an
entry's bytes, and of a record only a blinded digest. So it can stand for a sealed bid in a chain,
and prove one record while the others stay closed.
"""

import hmac
from collections.abc import Iterable
from hashlib import sha256
from typing import Literal

import msgspec
from msgspec import Struct

from adapter.archive.checkpoint import lines

# The subject of those notes.
TRACES = "traces"
# The chain that a node's conventions are on. Its first entry is the first with a trace.
CONVENTIONS_CHAIN = "conventions"


class Trace(Struct, frozen=True, kw_only=True):
    entry: int
    nonce: str
    seal: tuple[str, ...] = ()
    # For each chain that the entry is on, the entry before it there; 0 for the first.
    follows: dict[str, int] = {}
    # From the gate at a day's end: the last entry on each of that day's chains.
    closes: dict[str, int] = {}
    # The kind and digest of each record that it wrote or removed.
    wrote: tuple[tuple[str, str], ...] = ()


class TraceNote(Struct, frozen=True, kw_only=True):
    format: Literal["tieline-traces-1"] = "tieline-traces-1"
    # The SHA-256 of each trace, by its entry.
    traces: dict[int, str]


def note_over(traces: Iterable[tuple[int, bytes]]) -> TraceNote:
    return TraceNote(traces={number: sha256(text).hexdigest() for number, text in traces})


def blind(secret: bytes, kind: str = "", key: str = "") -> str:
    """Keeps guesses from being tested against a digest. One tells nothing of the others."""
    return hmac.digest(secret, msgspec.json.encode([kind, key]), "sha256")[:16].hex()


def record_digest(blinding: str, kind: str, key: str, body: bytes | None) -> str:
    """No body stands for the record's removal."""
    head = lines("tieline-record-1", blinding, kind, key.encode().hex())
    return sha256(head + (body or b"")).hexdigest()
