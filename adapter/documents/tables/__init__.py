"""Schedules and bids as CSV and xlsx: one column a series, one row a time step."""
