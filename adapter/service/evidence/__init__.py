"""The bundle for one border and day: making it, and checking it without the node."""
