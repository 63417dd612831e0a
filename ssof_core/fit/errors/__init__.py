"""The final velocities and their errors (paper, §2.6). Start at `final_velocities.py`."""
