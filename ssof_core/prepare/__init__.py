"""From extracted spectra to what the fit takes: corrections, masks and normalisation. Start at `steps.py`."""
