"""Sampling a total that is a function of normal drivers, as a portfolio's is under a copula.

One driver of each draw, its pivot, is integrated out. The others come from a mixture that Gibbs chains steer.
"""
