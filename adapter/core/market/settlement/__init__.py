"""What each trader owes and is owed: the ledger, invoices, payments, guarantees and default.

Each `MoneyEvent` from the `rights` package is posted to the trader's ledger, and split into
`Unbilled` items for the days on which the rulebook bills them. The billing run gathers the items
that are due into a `Bill`: an invoice, a credit note, or a notice that only informs. Compensation
is either credited by itself or *netted*, that is deducted on an invoice for capacity.

A payment goes to the trader's open invoices, and the rest becomes its `Credit` for later ones. A
month of a long-term right counts as paid once its invoice is paid, or while that credit covers it.

A bank guarantee or a credit limit bounds what a trader may bid. An overdue long-term invoice or too
small a guarantee makes the node propose a `Default`, which only the operator can confirm.

Amounts are in cents, and a positive amount is owed by the trader.
"""
