"""Auction offices that run other software: the rights they state, and what they are told."""
