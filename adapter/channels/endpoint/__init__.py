"""Exchanging messages by AMQP with the TSO's own endpoint of ENTSO-E's ECP or EDX network.

The endpoint has an AMQP broker with several queues. The node sends to the *outbox* queue, gets the
parties' documents from the *inbox* queue, and learns from the *reply* and *status* queues whether
its own messages have arrived.

`Session` keeps a `Broker` connection open, and passes each document to the `Inbox` and each status
to `Statuses`. An incoming message is *settled*, which is AMQP's word for acknowledged, only once
the node has journaled it. The broker sends unsettled messages again, so the inbox has to recognise
duplicates.
"""
