"""Dealings with auction offices that do not run Tieline.

Such an office is a third party that allocates a border's capacity (an *allocator*), or a
neighbouring TSO with other software. It holds the auctions and keeps the register of rights, while
this node still takes the nominations.

`statements` reads the office's rights documents and results, and updates this node's copies of the
rights. `reports` sends a third-party office what it needs in return: the confirmed long-term
nominations, and the curtailments.
"""
