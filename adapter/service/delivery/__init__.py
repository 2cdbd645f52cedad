"""Getting each outgoing message to its recipient."""
