"""The immutable values that the rules compute with. Nothing here reads the market's state.

Every message, in whatever format it came, is a `messages.Document`, whose series hold kW and
decimal prices. `series` checks those numbers and converts them to the whole MW and cents that the
rules use: a tuple with one value for each hour or quarter-hour, or `Bands` for a value that changes
in steps over a longer time. Times are UTC instants and `Interval`s, which `calendar` maps to
business days in CET/CEST.

A rule takes its settings from the border's `Rulebook`. It rejects an input by raising a `Refusal`,
which carries ENTSO-E reason codes from `codes`.
"""
