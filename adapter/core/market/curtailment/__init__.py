"""Cutting capacity in an emergency: rights before the cut-off, confirmed schedules after it."""
