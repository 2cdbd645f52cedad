"""The running node: the journal pipeline, its timer, and what channels may ask of it."""
