"""Indicators of the state of the star and the air, one series each for the whole spectrum."""
