"""Explicit auctions, from the TSOs' capacity documents to the winners' rights.

An auction moves on at its named deadlines, and a gate fires at each. At "offer", `offers.py`
turns what the TSOs have stated into the offer. From "opens" to "closes", `bids.py` checks and
stores the traders' bids. At "closes", `closing.py` has them evaluated, one *slot* at a time: a slot
is an hour or quarter-hour of a daily auction, or the whole period of a long-term one. The winners
of a daily auction get their rights at once. A long-term auction shows its totals at "public", and
grants its rights at "results". `credit_forecast.py` says how far a trader's credit covers its bids,
and `credit_checks.py` warns and cuts by that.

A *shadow* auction is the fallback for market coupling: it is cleared only if the operator announces
fallback. A year or month whose capacity varies may be sold in *subperiods*, each with an auction of
its own.

Intraday capacity is sold in *rounds*, which are auctions for some hours, or in one *continuous*
auction a day, where `continuous.py` serves each request as it comes. `intraday_offer.py` has the
offer for both.

All this happens at the *auction office*. Where that is the neighbouring TSO or a third party,
`neighbour.py` keeps a copy of the auction from the documents that the office sends.
"""
