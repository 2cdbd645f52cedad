"""Keeps this node's records in step with the neighbouring TSO's when something has gone wrong.

One cause is a rejected document. Whichever side rejects it, `rejections` raises an alarm.

The other is a *restore* from a backup, which loses everything since the backup: the *lost time*.
`restoring` then holds back the gates that fell in that time. `catching_up` asks the neighbour for
its present state. The operator collects the documents that this node signed in the lost time from
their receivers, and `taking_back` makes them take effect again.

`routing` picks the rule for the neighbour's rights documents and results, which serve several
purposes. One of them is to pass on a trader's exclusion, which `exclusions` handles.
"""
