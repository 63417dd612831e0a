"""What is made of fitted orders. Start at `combine/`; `columns.py` then adds the indicators and `rv_clean`."""
