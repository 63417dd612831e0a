"""Figures of a run, and the page that shows them. Start at `page.py`."""
