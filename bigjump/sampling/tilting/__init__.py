"""Fitting the mixture of tilts that the guided method draws from, and drawing from it."""
