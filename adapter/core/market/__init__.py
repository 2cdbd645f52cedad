"""The market's rules, from the offer of capacity to the last invoice.

Capacity is sold in `auctions`, whose winners get `rights`. Holders nominate schedules on those
rights, and `matching` compares them with the neighbouring TSO's and confirms them. `curtailment`
cuts offers, rights and schedules, using the account of each direction's capacity in `limits`.
`settlement` turns what is owed into invoices, and follows up their payment. `planning` sets the
gates (deadlines) that drive all this. The shared records are in `model` and `parties`.

Each border has one *auction office*: this node, the *neighbour* (the TSO across the border), or a
third party. Where the office is elsewhere, this node keeps copies of its auctions and rights.
`offices` deals with offices that run other software, and `agreement` keeps this node in step with
the neighbour after a rejection or a restore from a backup.

Imports run downward through the layers in pyproject.toml: roughly `agreement`, `offices`,
`curtailment`, `auctions` and `matching`, `settlement`, `rights`, `model`, `parties`. To reach a
package above or beside it, a rule emits an event, which `decide.EVENTS` passes on.
"""
