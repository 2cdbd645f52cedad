"""Deciding the journal again, and holding what the node did against it."""
