"""Probabilities of rare, very large losses, and the risk measures built on them.

The names here are the whole public API. The modules under this package may change in any release.
"""

from importlib.metadata import version as _version

from bigjump.distributions.composite import Component, Mixture, Spliced
from bigjump.distributions.frequency import Binomial, Fixed, Geometric, NegativeBinomial, Poisson, Table
from bigjump.distributions.severity import (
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
from bigjump.jobs.library import estimate
from bigjump.models.compound import Compound
from bigjump.models.ladder import Queue, Ruin
from bigjump.sampling.general import estimate_by_mcmc
from bigjump.schema.measures import StopLoss, TailProbability, TailValueAtRisk, ValueAtRisk
from bigjump.schema.reading import InvalidRequestError
from bigjump.schema.request import Request
from bigjump.schema.result import Answer, CurvePoint, Estimate, Result

__version__ = _version("bigjump")
__all__ = [
    "Answer",
    "Binomial",
    "Burr",
    "Component",
    "Compound",
    "CurvePoint",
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
