"""The market rules, as pure functions: no I/O, clock, randomness, XML or SQL.

The service hands `decide` one journal entry at a time: a document, an action, or a gate (a
deadline) that has fallen due. With the entry come its time stamp and read access to the records,
which are the market's state. `decide` picks the rule for the entry and runs it in a `Turn`, which
collects changed records and outgoing documents. The service gets these back as a `Decision`, and
stores and sends them. A rule that raises `Refusal` has its turn thrown away.

The same entry on the same records always gives the same decision, so an audit can repeat it.

Imports run downward: from `decide` to `market` (the rules), to `engine` (what every rule works
with), to `values` (time, MW, codes and documents).
"""
