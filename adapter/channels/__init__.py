"""The ways by which messages enter and leave the node.

Inbound, a channel identifies the sender and passes the bytes to `Node.receive`, which stamps,
journals and decides them. Outbound, it gives a `Dispatcher` (see `service/delivery`) a function
that sends one journal entry to a party's *target*, its address on that channel, or raises
`Undelivered`. The outbox does the ordering and the retries.

The packages `http` and `soap` answer requests. The other channels, and a few periodic jobs, run in
the background, and the daemon discovers their modules here. It calls a module's `check(settings)`
at start-up, and keeps its context `running(node)` open for as long as it is the leader, the one
daemon of a cluster that decides messages.
"""
