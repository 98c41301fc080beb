"""From past claims to a compound model, and to draws from its posterior. docs/fitting.md describes the method.

Read it in this order:

- `claims.py`: the data, with Kaplan and Meier's estimate of its survival function.
- `fit.py`: a `CompoundFit`, which joins the fit of the counts (`counts.py`) to that of the amounts (`amounts.py`).
- `surface.py`: a log-likelihood surface, with its maximum and standard errors.
- `posterior.py`: adaptive importance sampling of the posterior, with quasi-random points from `kronecker.py`.
- `draws.py`: a few hundred models that stand for the whole posterior. `drawn_claims.py` has their claims side by side.
- `checks.py`: tests of the fit and of the data, which give the warnings.

A *spliced* severity has an empirical *body* up to a threshold, and a generalised Pareto (GPD) tail above it. The
severity *curve* is the parametric part: that GPD, or else one family for all claims. A *point* is a vector of a
family's parameters in the *coordinates* in which the prior is flat, which are mostly their logarithms. A claim is
*censored* if its amount is only a lower bound.
"""
