"""Explains outcomes to traders and operators, from the records alone. Nothing here changes them.

`position` gives a trader's day in figures, by trade and time step; `position_steps` reads each
trade's, and `step_mw` what follows in one step. Everything that shows a trader its MW shows that.

`bids` tells why a bid won what it did, `requests` the same for continuous allocation, and `series`
why a nominated series was confirmed as it was. They return `Finding`s. A finding covers a stretch
of time with the same explanation, and is a list of sentences, each with the journal entries that
prove it.

`flows` gives a border's day in figures instead, from its capacity to its confirmed flows.
`losses` works out the curtailed MW among them.
"""
