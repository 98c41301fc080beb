"""Ruin within a horizon, by Seal's formula in Fourier space.

Let X(s) be the claims less the income up to time s, with E[exp(ζ X(s))] = exp(s κ(ζ)), and let φ(s) be the chance of
lasting so long with no capital. A ruined path either ends above u, or comes down through u a last time and stays below.
So the largest deficit M up to time 1 has E[exp(ζ M)] = exp(κ) + income · ζ ∫ φ(1 - s) exp(s κ) ds.
"""
