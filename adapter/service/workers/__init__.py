"""Reading other parties' documents in worker processes, so that no document can harm the daemon.

A `Pool` has a few threads, and lets the parties take turns on them. Each thread owns one
`WorkerProcess`. When a job on that thread calls `run_in_worker`, the function and its arguments are
pickled and run in the thread's process, whose main loop is in `child.py`. The process has limits on
memory and CPU time, and is replaced when it crashes or has grown. The usual function is
`read_message`, which parses a document and checks its signature.
"""
