"""Reading other parties' bytes apart from the daemon: capped, renewed, and in fair turns."""
