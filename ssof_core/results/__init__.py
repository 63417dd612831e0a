"""What a run finds, and its tables. Start at `orders.py` for one order, and `record.py` for the whole run."""
