"""The way of a message from its stamp to its answer.

`pipeline.py` stamps each arrival and runs the one thread that writes the journal. On that thread
`decider.py` takes turns between two transactions. The first, in `recording.py`, gives arrivals
their receipts in the order of their stamps. `read_ahead.py` then has the documents read, while the
messages wait in the backlog of `backlog.py`. The second, in `batch.py`, decides those that are
ready, and fires the gates that no message holds back. `cluster.py` extends the pipeline to several
daemons.
"""
