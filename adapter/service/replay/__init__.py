"""Replaying the journal: deciding its entries again, and comparing that with what the node did.

The entries are grouped into *cases*: a decided entry with the documents that it caused. `Replay`
decides one case again under the *conventions* (release, rule amendments, holidays, time zone and
codes) that were in force at its time. It then compares the outcome, the documents and the records
written, ignoring their wording.

`Audit` does this for a node's whole journal, and also checks the order of deciding, the traces and
the stored tables. The `evidence` package does it for the one day in a bundle. Both report
`Findings`, in which a *difference* is something that does not follow from the rules, and a *caveat*
is something that could not be checked.

Entries of release 0.1.0 are *untraced*: they have no traces and no journaled conventions, so their
conventions have to be assumed.
"""
