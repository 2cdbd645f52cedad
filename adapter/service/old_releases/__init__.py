"""The frozen reader of releases 0.1.0 to 0.2.1, which audits need for those releases' entries.

Those releases journaled a message's bytes, but not the document that they parsed from them. So
their parsers are kept here, bugs included. `messages` is the way in: it parses with `reader` (and
`tables`, for CSV and workbooks), and checks the sender's signature with `signatures`. Where those
releases differ, the code asks which *amendments* (named changes to the rules) the journal had in
force.

`order` has the order in which those releases decided, and `untraced` the holidays and time zone
that 0.1.0 may have used.

Only audits and evidence may import this package. Never correct any of it: an old entry must be
decided again just as it was then.
"""
