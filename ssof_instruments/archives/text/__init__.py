"""Spectra in text or CSV files, with a table of their times. Start at `reader.py`."""
