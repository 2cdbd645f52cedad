"""Who is calling, and how much the caller may send.

A channel passes a request's token or client certificate to `Tokens`, and gets a `Principal`: the
party, its role, and the credential that acts for it. Before a message is stamped, the node counts
it against that party's `Allowance`. Both work from memory, so that no database access delays a
stamp.
"""
