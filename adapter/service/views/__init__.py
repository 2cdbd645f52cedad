"""Answers to questions about the market, for the HTTP API and the portal.

Most functions here take a snapshot of the records (through `Node.view`) or a database connection
(through `Node.read`), and return structs or dictionaries that are ready for JSON or a template. A
parameter `who` is the caller. A trader gets only its own data, and another party's record is
refused in the same words as one that does not exist. "Overseers" are the operator and auditors, who
may see all parties.

Nothing here changes the market. The only things written are which alarms have been acknowledged and
which messages a user has read.
"""
