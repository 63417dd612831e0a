"""What orders share, and what is carried over from other runs. Start at `inputs.py`, then `one_star.py`."""
