"""Fitting one order: starting values, optimizers, the model search, tuning and errors. No I/O."""
