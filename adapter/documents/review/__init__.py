"""Reviewing a file without a node: its faults, where they lie, and its values.

`offline_rules` applies those of the market's checks that need no state. `locate` finds the series,
time, line or cell that each fault speaks of, so that a page can mark it. `local_table` lays a
document out for people to look at. The command line, the portal and dry runs use all three.
"""
