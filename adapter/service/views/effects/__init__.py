"""What an operator's action would change, party by party, in MW and in money.

`rehearsal` decides the action on a draft of the records. `mw`, `money` and `compensation` compare
that draft with the stored records, and so know nothing of any single action. `summary` joins their
findings, and says in sentences what would stay as it is and what cannot be shown.
"""
