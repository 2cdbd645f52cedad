"""The Merkle log and its signatures. Nothing here knows where entries are stored."""
