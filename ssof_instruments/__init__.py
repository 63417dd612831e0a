"""Readers of spectrographs, one module each."""
