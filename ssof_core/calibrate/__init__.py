"""The line-spread function, measured from laser-comb frames."""
