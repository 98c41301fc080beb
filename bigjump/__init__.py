"""Probabilities of rare, very large losses, and the risk measures built on them.

The names here are the whole public API. The modules under this package may change in any release.
"""

from importlib.metadata import version as _version

from bigjump.general import estimate_by_mcmc
from bigjump.library import estimate
from bigjump.schema.composite import Component, Mixture, Spliced
from bigjump.schema.frequency import Binomial, Fixed, Geometric, NegativeBinomial, Poisson, Table
from bigjump.schema.measures import StopLoss, TailProbability, TailValueAtRisk, ValueAtRisk
from bigjump.schema.models import Compound, Queue, Ruin
from bigjump.schema.reading import InvalidRequestError
from bigjump.schema.request import Request
from bigjump.schema.result import Answer, Estimate, Result
from bigjump.schema.severity import (
    Burr,
    Empirical,
    Exponential,
    Gamma,
    GeneralizedPareto,
    Levy,
    LogLogistic,
    Lognormal,
    Lomax,
    Pareto,
    Weibull,
)

__version__ = _version("bigjump")
__all__ = [
    "Answer",
    "Binomial",
    "Burr",
    "Component",
    "Compound",
    "Empirical",
    "Estimate",
    "Exponential",
    "Fixed",
    "Gamma",
    "GeneralizedPareto",
    "Geometric",
    "InvalidRequestError",
    "Levy",
    "LogLogistic",
    "Lognormal",
    "Lomax",
    "Mixture",
    "NegativeBinomial",
    "Pareto",
    "Poisson",
    "Queue",
    "Request",
    "Result",
    "Ruin",
    "Spliced",
    "StopLoss",
    "Table",
    "TailProbability",
    "TailValueAtRisk",
    "ValueAtRisk",
    "Weibull",
    "estimate",
    "estimate_by_mcmc",
]
