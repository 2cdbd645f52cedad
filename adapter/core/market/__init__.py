"""The business: auctions, rights, matching, curtailment, money and the parties to them."""
