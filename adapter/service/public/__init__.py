"""What anyone may know."""
