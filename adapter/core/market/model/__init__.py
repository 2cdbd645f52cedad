"""The records that several parts of the market share, and the ways to find and store them.

An `Auction` collects a `BidSet` from each trader's document and ends in a `Result`. Each winner
gets a `Right`, whose MW change only by a `Movement`. Holders nominate against their rights in a
`Session`, which ends with confirmed flows. A `Curtailment` limits all of these.

Auctions and sessions exist by the rulebook before anything is stored about them. So `timetable` and
`sessions` can compute one that is not stored yet, and they set its gates when it is stored. The
rules that act on these records are in the packages above this one.
"""
