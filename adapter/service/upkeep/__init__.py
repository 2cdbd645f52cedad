"""Keeping a node healthy: backups, metrics and alarms about itself."""
