"""Looking at a file without a node: its faults, where they lie, and its values."""
