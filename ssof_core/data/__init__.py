"""Validated data at the boundaries: exposures, order series, the config and the results."""
