"""From extracted spectra to what the fit takes: corrections, masks, normalisation and rejection."""
