"""Starting values (paper, §2.4). Start at `velocities.py`, then `templates.py`."""
