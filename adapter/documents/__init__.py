"""Market documents as bytes: one reader and one writer, compiled from the mappings."""
