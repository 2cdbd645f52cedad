"""The ways in and out.

The daemon calls a module's `check(settings)` at start-up, and is inside its `running(node)` for as
long as it leads.
"""
