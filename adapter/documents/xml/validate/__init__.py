"""Checking an XML tree against its schema, and saying where and why it fails.

`schema.Validator` validates with lxml. If that fails, `harmless_faults` repairs whatever cannot
change the meaning, and the tree is validated again. The faults that remain are explained in plain
words. `large_trees` bounds the time that this takes for a large tree with many faults.
"""
