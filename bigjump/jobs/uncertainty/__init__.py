"""Carrying a fitted model's uncertainty through to its measures, by running the lattice on draws of the model."""
