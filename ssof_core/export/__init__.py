"""A run in the formats of other programs. Start at `run.py`."""
