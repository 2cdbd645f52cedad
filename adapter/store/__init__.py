"""Tables, migrations and queries. Every function works inside its caller's transaction."""
