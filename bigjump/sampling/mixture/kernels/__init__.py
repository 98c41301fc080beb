"""The mixture sampler's inner loops, compiled by Numba.

- `densities.py`: the components' densities at each draw, for its likelihood ratio.
- `tails.py`: each draw's weighted normal tail beyond each cutoff.
- `fixed_terms.py`: what the lines or years that a draw holds fixed come to.

A kernel cannot allocate, so its caller passes in the arrays for its results.
"""
