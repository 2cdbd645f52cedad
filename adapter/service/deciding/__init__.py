"""The way of a message from its stamp to its answer.

The `Pipeline` stamps each *arrival* (a document, action or note) and queues it for the one thread
that writes the journal. A random *ticket* links the arrival to the sender that waits for its
answer. On that thread the `Decider` alternates between two kinds of transaction:

- *Recording* journals a receipt for each arrival, in the order of the stamps. Worker processes then
  read the documents, while the messages wait in the `Backlog`.
- *Deciding* takes the messages that are ready and the gates that are due, and has the core decide
  them. A `Batch` journals each decision together with the documents that it causes. If those
  are many, `WriteBehind` has a worker process write and sign them.

Neither goes beyond the *horizon*: the time up to which every arrival is known to the decider. In a
running daemon the horizon follows the `Watermark`. `ClusterPipeline` extends all this to several
daemons on one database, of which only the leader records and decides.
"""
