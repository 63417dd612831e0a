"""The kinds of part that plugins supply, and the registry that finds them. Start at `hooks.py`."""
