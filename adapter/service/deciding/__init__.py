"""From a stamped arrival to its committed decision, alone or in a cluster."""
