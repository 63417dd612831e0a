"""The methods of the SSOF paper, as alternatives to the defaults."""
