"""Delivery of each outgoing message to its recipient.

The outbox is the journal itself. A `Channel` is one way out, such as HTTP push or a folder, and a
*target* is a party's address on a channel, which the operator sets. For each party and channel a
stored `Position` says how far delivery has come. The outgoing entries after that position are
*owed* to the party.

A channel's `Dispatcher` runs one `Courier` for each party that has a target. The courier passes the
next owed entry to the channel's send function in `adapter.channels`, which raises `Undelivered` if
it fails. `Position` then decides whether the message is tried again, set aside so that later ones
can go, or given up. Delivery is at least once.

Targets and positions are kept in `Notes`, the daemon's key-value store outside the journal.
"""
