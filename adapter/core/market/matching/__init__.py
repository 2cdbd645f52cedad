"""Nomination and matching: from a trader's schedule to its final confirmation.

A `Session` is one border's nominations for one delivery window, in one timeframe. Traders nominate
until its gate (`nominations`). The two sides are then compared trade by trade (`comparison`,
through a `MatchView`), and the parties are told of mismatches (`reports`). They may correct those
until the cut-off, after which the lower value is confirmed (`confirming`). `phases` has the table
of these steps, and `cycle` carries it out.

A border is matched in one of three modes:

- `as_equal`: both TSOs send their schedules (`schedules`, `exchange`), and both compare.
  Afterwards they compare what they have confirmed (`reconciling`, `statements`).
- `as_matching_tso`: the neighbour sends its schedule, and this node reports the result to it.
- `as_participant`: this node sends its schedule, and confirms what the neighbour reports
  (`incoming_reports`).

A long-term or daily window is the whole day. `intraday` has what a day of many windows adds.
"""
