"""The settings file, and what is opened or loaded because of it."""
