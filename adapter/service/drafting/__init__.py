"""Preparing a party's next document: drafts, spreadsheet templates and dry runs.

A document is changed by sending its next revision, which replaces all of it. So for bids,
nominations and capacity there is a `current_...` function, which reads the last accepted revision
from the records, and a `draft_revision`, which builds the next one with new values. The portal's
grids call both. A template offers the current values as a spreadsheet instead.

Nothing here is journaled or changes the market. A draft takes effect only when it is submitted like
any other document, and a dry run tells beforehand what the answer would be.
"""
