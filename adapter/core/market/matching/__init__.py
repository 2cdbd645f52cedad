"""From nomination to final confirmation, in step with the neighbouring TSO."""
