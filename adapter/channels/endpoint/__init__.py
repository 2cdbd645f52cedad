"""The TSO's own endpoint of the ECP network: its broker, and what travels through that."""
