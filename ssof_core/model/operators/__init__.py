"""Doppler shifts, the LSF and the pixels as short filters, with their adjoints. Start at `projection.py`."""
