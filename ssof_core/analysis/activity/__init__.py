"""Stellar activity that all orders share, and the velocities without it. Start at `shared.py`."""
