"""Puts the borders and rulebooks of the settings into effect, at each start that changes them.

`applying` has the `Configuration` that is journaled, and calls the others in turn. `refusals` stops
a change that would strand rights or bids. `replanning` moves the auctions and sessions that have
not begun to the new rules. `changes` says in words what differs, for the operator and the traders.
`handover` passes stated capacity on to a new auction office.
"""
