"""The ways in which messages reach a node and leave it."""
