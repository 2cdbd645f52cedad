"""Tieline: cross-border capacity auctions, schedule matching and a signed archive."""
