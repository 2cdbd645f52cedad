"""Traces, by which the log commits to the records that each decision wrote.

Each commit ends with a *note*, a journal entry that holds the digest of each new trace. A trace
reveals nothing of its entry's bytes, and holds only a *blinded* digest of each record: one with a
secret value, the record's *blind*, mixed in. So the node can prove one record without disclosing
the others.

Traces also link the entries about each border and day into a *chain*, so that a verifier notices a
missing entry. The trace of a sealed bid can be shown as a link without revealing the bid.
"""

import hmac
from collections.abc import Iterable
from hashlib import sha256
from typing import Literal

import msgspec
from msgspec import Struct

from adapter.archive.checkpoint import encode_lines

# The subject of the note entries that hold the digests of traces.
TRACES_SUBJECT = "traces"
# The name of a further chain, which links the entries that state the node's conventions. It starts
# at the first entry of the journal that has a trace.
CONVENTIONS_CHAIN = "conventions"


class Trace(Struct, frozen=True, kw_only=True):
    """One decided entry's place on its chains, and the digests of the records that it wrote."""

    entry: int
    # Secret until the trace is shown, so that nobody can test guesses against its digest.
    nonce: str
    # The auctions whose bids the entry would reveal, as in `Entry.seal`.
    seal: tuple[str, ...] = ()
    # For each chain that the entry is on, the entry before it there; 0 for the first.
    follows: dict[str, int] = {}
    # Set only by the gate at the end of a day: the last entry on each of that day's chains.
    closes: dict[str, int] = {}
    # The kind and digest of each record that the entry wrote or removed.
    wrote: tuple[tuple[str, str], ...] = ()


class TraceNote(Struct, frozen=True, kw_only=True):
    """The body of the note entry that commits to the new traces."""

    format: Literal["tieline-traces-1"] = "tieline-traces-1"
    # The SHA-256 of each trace, by its entry.
    traces: dict[int, str]


def note_for_traces(traces: Iterable[tuple[int, bytes]]) -> TraceNote:
    """Return the note for the given pairs of entry number and encoded trace."""
    return TraceNote(traces={number: sha256(text).hexdigest() for number, text in traces})


def derive_blind(secret: bytes, kind: str = "", key: str = "") -> str:
    """Derive one record's blind from a trace's secret, or the trace's nonce if no record is named.

    A blind keeps guesses from being tested against the record's digest. Disclosing one blind
    reveals nothing about the others.
    """
    return hmac.digest(secret, msgspec.json.encode([kind, key]), "sha256")[:16].hex()


def record_digest(blind: str, kind: str, key: str, body: bytes | None) -> str:
    """Return a record's blinded digest. A `body` of None means that the record was removed."""
    head = encode_lines("tieline-record-1", blind, kind, key.encode().hex())
    return sha256(head + (body or b"")).hexdigest()
