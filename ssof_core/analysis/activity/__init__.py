"""Stellar activity that all orders share, and the velocities with it removed."""
