"""Measuring the LSF from laser-comb frames (paper, appendix A). Start at `frames.py`."""
