"""The register of rights, and everything that moves a right or the money for it."""
