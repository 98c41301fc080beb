"""Carrying a fitted model's parameter uncertainty through to its measures.

`fitting/draws.py` picks a few hundred models, the *draws*, that stand for the posterior. `values.py` solves them on
rough lattices, and takes the parameter interval from the quantiles of their values. `predictive.py` gives the measure
of the mixture of all the draws. `tasks/posterior.py` spreads that work over batches.
"""
