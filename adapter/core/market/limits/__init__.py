"""The curtailments in force, and the account of each direction's capacity that they limit."""
