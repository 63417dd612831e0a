"""A run audits itself. Start at `audit.py`."""
