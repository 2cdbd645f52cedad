"""The tamper-evident log behind the journal: its formats, signatures, proofs and verifiers.

Each journal `Entry` is encoded as a *leaf* of a Merkle tree. Every commit ends with a *checkpoint*,
a signed statement of the tree's size and root. The keys that sign are themselves stated in entries,
so a verifier needs nothing but the node's certificate.

Beside an entry's bytes, the log commits to its *reading* (the document as the node parsed it) and
its *trace* (digests of the records that deciding it wrote). `verifier` checks a whole log.
Outsiders check single entries with `proofs`, and one border and day with an evidence *bundle*. An
entry is *sealed* while its bytes would reveal bids in an auction that has not closed.

The package also makes and checks the CMS and XML signatures on messages. It does not know where
entries are stored. docs/archive-format.md specifies the formats.
"""
