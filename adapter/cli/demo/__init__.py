"""`tieline demo`: two real nodes and their traders play a border on a sandbox clock.

A sandbox clock stands still until it is moved. `sandbox` starts each node as a child process, and
the tests and benchmarks use it too. `stage` joins two such nodes, `home` and `abroad`, into a
`Stage`, which moves their clocks, sends documents and prints the timeline.

A scenario (`daily`, `long_term`, `intraday` or `third_party`) is the script that is played on the
stage. It has two parts, `until_the_gate` and `to_the_end`, so that `--serve` can stop at the
nomination gate and leave the rest to the user. The traders are called "a" to "f".
"""
