"""Validated spectra and velocities, and the errors for bad input. Start at `exposure.py`, then `series.py`."""
