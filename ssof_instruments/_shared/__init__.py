"""What several readers have in common. Start at `reader.py`."""
