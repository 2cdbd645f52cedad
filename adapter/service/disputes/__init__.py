"""Reading the archive, proving what is in it, and deciding it again."""
