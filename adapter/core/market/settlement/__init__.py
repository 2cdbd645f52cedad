"""What each trader owes and is owed: ledger, invoices, payments and standing."""
