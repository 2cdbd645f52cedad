"""Evidence bundles for one border and day: exporting one, and checking it without the node.

`export` writes a bundle from the entries that `selection` picks. A party's bundle holds its own
messages, and proves that they are in the log. An auditor's holds the whole day, so that `check` can
also decide the day again, with `day_replay`.

For that, the verifier needs the records that the day's entries read, many of which were written on
other days. The export finds them by replaying the day itself, and noting each record that a
verifier would lack (`state`). Each record is proved by the *trace* of the entry that wrote it: a
signed list of the digests of all that the entry wrote. A trace also names the previous entry about
the same border and day. These links form *chains*, which show that no entry is left out.

Bids for an auction that has not closed are *sealed*, and stay out of an auditor's bundle. Entries
of release 0.1.0 are *untraced*, so the records *inherited* from it cannot be proved.
"""
