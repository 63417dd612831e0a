"""From velocities to planets: periodograms, Keplerian orbits and a Gaussian process for activity."""
