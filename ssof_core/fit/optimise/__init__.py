"""Bringing one model to its best fit (paper, §2.3 and §2.5). Start at `solver.py`."""
