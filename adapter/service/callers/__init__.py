"""Who is calling, and how much it may send."""
