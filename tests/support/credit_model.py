"""The rule on credit limits, worked out by brute force and without any of the market core.

A trader's bids in one auction are a list with an item for each time step. Each item is a list of
(MW, price in cents).
"""

from fractions import Fraction
from math import ceil, floor


def worst_cost(steps, hours=1):
    """The most that the bids can cost, in cents, if each time step lasts so many hours."""
    hourly = (
        max((price * sum(mw for mw, bid in step if bid >= price) for _, price in step), default=0)
        for step in steps
    )
    return ceil(sum(hourly) * hours)


def plus_vat(cents, percent):
    return cents + floor(Fraction(cents * percent, 100) + Fraction(1, 2))


def cut(steps, limit, cost=worst_cost):
    """Set the MW at the lowest price to 0, again and again, until the rest fits the limit."""
    while cost(steps) > limit:
        lowest = min(price for step in steps for mw, price in step if mw)
        steps = [[(mw * (price > lowest), price) for mw, price in step] for step in steps]
    return steps


def within_offer(steps, offered):
    """What is left of a default bid once it is held to the MW on offer in each step."""
    kept = []
    for step, offer in zip(steps, offered, strict=True):
        valid, total = [[mw * (mw <= offer), price] for mw, price in step], 0
        for bid in sorted(valid, key=lambda bid: -bid[1]):
            total += bid[0]
            bid[0] *= total <= offer
        kept.append(list(map(tuple, valid)))
    return kept
