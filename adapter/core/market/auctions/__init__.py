"""From capacity to results: offers, bids, clearing and publication."""
