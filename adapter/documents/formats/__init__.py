"""What a document looks like in each dialect and version."""
