"""Writing a document in another format than the one it came in.

`files` converts a file for a user, and warns of everything that was added, changed or lost.
`answers` chooses the format in which the node answers a party, and falls back on CIM. Both first
use `narrow_layouts` to reshape the series for a format that allows fewer periods or reasons.
"""
