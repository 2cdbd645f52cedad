"""Granting access to the node: API tokens, portal users and their logins.

The operator registers a party and gives it tokens or client certificates for the API, and named
users for the portal. Each such change is journaled, without the secret. Whoever can act as a trader
can read its sealed bids, so a trader is notified before anyone gets new access in its name.

A user's password is exchanged for a login, whose secret the browser keeps in a cookie. Users,
logins and the keys that stop a form from being carried out twice are stored as `Notes`: daemon
state in the database, outside the journal and the market's records.
"""
