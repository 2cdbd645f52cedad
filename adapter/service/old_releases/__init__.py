"""What an audit needs for the entries of releases 0.1.0 to 0.2.1. Nothing else may import it.

Those releases journaled a message's bytes, but not what they read from them. So their readers are
kept here, faults included. `messages.py` joins them: `reader.py` for files, `tables` for CSV and
workbooks, and `signatures.py`. `order.py` has the order in which those releases decided, and
`untraced.py` the conventions of 0.1.0.

Never correct any of it: an old entry must be decided again just as it was then.
"""
