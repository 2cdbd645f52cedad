"""Giving access: parties, tokens, users and their logins."""
