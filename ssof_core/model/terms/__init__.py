"""Departures from one star behind one atmosphere, through a known LSF. Start at `lsf_correction.py`."""
