"""The files that the node exchanges with accountants and banks.

The core's settlement decides what is owed, and puts it into a `Bill` (an invoice, credit note or
notice). `rendering` turns a bill into HTML to print, or CSV and JSON for bookkeeping. It also
prints a `Memo`, a short notice that has no ENTSO-E form. Bills and memos together are called
*papers*.

In the other direction, `statements` reads traders' payments from a bank statement.
"""
