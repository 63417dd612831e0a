"""The paper's own start, optimizer and tuning, as alternatives to the defaults. Start at `start.py`."""
