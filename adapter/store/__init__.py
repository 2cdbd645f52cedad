"""The node's database, on SQLite or PostgreSQL: its tables, migrations and queries.

A `Database` opens transactions. Every query function takes a connection, and works inside its
caller's transaction. The data is of four kinds:

- The *journal* is the append-only log of entries, with their bytes, tags and signed checkpoints.
- *Records* are the market's current state, which follows from the journal. *Traces* and *versions*
  keep what each decision wrote.
- The *inbox* holds messages that wait for their receipt, and *undecided* lists the receipts that
  wait for their decision.
- *Notes* are the daemon's own state, such as tokens, on which no decision depends.

Several daemons can share a PostgreSQL database. They coordinate as *members* of a cluster.
"""
