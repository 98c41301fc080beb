"""The distributions of a claim's size, of the number of claims, and of the dependence between lines.

A *law* is a distribution on [0, ∞), known by its survival function sf(x) = P(Y > x), which is also called its *tail*.
An *atom* is a value with a probability of its own, and a *break* is a value at which sf jumps or has a kink. A
*family* is a class that a request names: its fields, and a few formulas. Read in this order.

Claim sizes:

- `law.py`: the interface, `Law`. `derived.py` makes laws from lists and from other laws, and `ladder_height.py` makes
  the integrated tail that ruin theory needs. `ensembles.py` holds many like laws side by side.
- `payout.py`: `Payout`, the piecewise linear map from a loss to a payment. `terms.py` has the fields that describe one.
- `severity.py`: the base of the families, which are in `power_tails.py`, `lighter_tails.py`, `bounded.py` and
  `composite.py`. `likelihood.py` says what a family adds so that it can be fitted.

Claim counts:

- `counts/`: the interface, `Count`, and its laws. `frequency.py` has the families.

Dependence:

- `dependence.py`: the copulas and other families. `score_curves.py` tabulates the variables that copulas are made of.

Numerical tables of laws, which know their own errors:

- `panels.py`: Chebyshev interpolation on a *panel*, which is an interval with a polynomial of its own.
- `piecewise.py`: any survival function as a piecewise polynomial, with its integrals. `survival_fit.py` fits it.
- `quantiles.py`: quantile functions for the samplers, and the comonotonic sum.
- `betas.py`: the mixture of beta laws in an event loss table. `beta_table.py` and `kernels/betas.py` tabulate it.
"""
