"""What every market rule works with in order to decide a journal entry.

The market's state is a set of immutable `Record`s. A rule is a function that gets a `Turn`, the
transaction of one entry. Through the turn it reads and replaces records, sends documents, raises
alarms, sets `Gate`s (deadlines at which a rule will run) and emits `Event`s (which other rules
handle in the same turn). A rule is started by a document, once `envelope` has checked its header,
by a gate that falls due, or by an `Action` of the operator or a trader.

An audit must be able to decide every old entry again, with the same outcome. So the configuration
is held in records too: the `Setup` has the borders and their rulebooks, and the `Conventions` have
the holidays, clock changes and amendments. An *amendment* is a named change to a rule. Entries from
before it keep the rule's old version, which `versions` selects.
"""
