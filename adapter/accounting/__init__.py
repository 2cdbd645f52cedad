"""Invoices, notices and memos as bytes: HTML to print, CSV and JSON for the accounts."""
