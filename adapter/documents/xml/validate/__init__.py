"""Whether a tree follows its schema, and if not, where and why."""
