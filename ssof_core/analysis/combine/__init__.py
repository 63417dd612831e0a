"""One velocity per exposure from many orders (paper, §2.7). Start at `instruments.py`."""
