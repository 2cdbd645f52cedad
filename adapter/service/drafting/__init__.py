"""Helping a trader to its next document: drafts, templates and a dry run."""
