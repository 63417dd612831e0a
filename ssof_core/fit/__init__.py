"""Fitting one group of orders (paper, §2.3 to §2.6). No I/O. Start at `order.py`."""
