"""Each module here has `routes`, which the portal picks up by itself."""
