"""Files that a run writes and reads back. Start at `results.py`."""
