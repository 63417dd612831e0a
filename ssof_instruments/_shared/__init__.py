"""What several readers have in common. Start at `cards.py`."""
