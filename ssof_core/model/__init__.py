"""The forward model of one order: grids, operators, components and priors. No I/O."""
