"""Series that show the state of the star and the atmosphere. Start at `chromatic.py`, the shortest."""
