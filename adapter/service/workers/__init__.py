"""Worker processes, which read the parties' documents and write the node's own.

They keep that work off the deciding thread, and keep any document from harming the daemon. A `Pool`
has a few threads, and lets the parties take turns on them. Each thread owns one `WorkerProcess`.
When a job on that thread calls `run_in_worker`, the function and its arguments are pickled and run
in the thread's process, whose main loop is in `child.py`. The process has limits on memory and CPU
time, and is replaced when it crashes or has grown.

The usual functions are in `reading.py` and `writing.py`. They have separate pools, so that a
process which parses what others send is never given the node's keys.
"""
