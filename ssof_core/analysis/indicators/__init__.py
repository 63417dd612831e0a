"""Series that show the state of the star and the atmosphere. Start at `crx_dlw.py`, the simplest."""
