"""The node's settings file, and everything that is loaded or opened according to it.

`load_settings` decodes the TOML file into `Settings`, with one `Section` class for each table;
docs/configuration.md describes every key. The other modules take those settings and produce the
database, the signing keys, the TLS contexts and the market's configuration. That configuration
(borders, rulebooks, holidays and codes) is journaled, so that an audit needs no settings file to
decide again. Every fault is raised as `CannotStart`, which names the file and the key.
"""
