"""Saying the same in another format."""
