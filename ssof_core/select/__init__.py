"""Which exposures belong to the run. Start at `selection.py`."""
