"""The table readers of releases 0.1.0 (`table.py`) and 0.2 (`strict.py`), frozen."""
