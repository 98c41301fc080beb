"""Probabilities of rare, very large losses, and the risk measures built on them.

The names here are the whole public API. The modules under this package may change in any release.
"""

from importlib.metadata import version as _version

from bigjump.distributions.bounded import Beta, Constant, Empirical, Mbbefd, Pert, Uniform
from bigjump.distributions.composite import Component, Mixture, Spliced
from bigjump.distributions.dependence import (
    ClaytonCopula,
    Comonotonic,
    GaussianCopula,
    GumbelCopula,
    SharedFrequency,
    TCopula,
)
from bigjump.distributions.frequency import (
    Binomial,
    Fixed,
    Geometric,
    NegativeBinomial,
    Poisson,
    PoissonInverseGaussian,
    Table,
)
from bigjump.distributions.lighter_tails import Exponential, Gamma, Lognormal, Weibull
from bigjump.distributions.power_tails import (
    Burr,
    Frechet,
    GeneralizedPareto,
    InverseGamma,
    Levy,
    LogGamma,
    LogLogistic,
    Lomax,
    Pareto,
)
from bigjump.distributions.terms import Layer, Truncation
from bigjump.jobs.answer import Answer
from bigjump.jobs.library import estimate
from bigjump.requests.files.read_table import read_table
from bigjump.requests.reading import InvalidRequestError
from bigjump.requests.request import Request
from bigjump.sampling.general import estimate_by_mcmc
from bigjump.schema.fit import Fit
from bigjump.schema.measures import (
    Mean,
    PurePremium,
    StandardDeviation,
    StopLoss,
    TailProbability,
    TailValueAtRisk,
    ValueAtRisk,
)
from bigjump.schema.models.annual import Aggregate
from bigjump.schema.models.compound import Compound
from bigjump.schema.models.events import Events
from bigjump.schema.models.fitted import Fitted
from bigjump.schema.models.ladder import Queue, Ruin
from bigjump.schema.models.portfolio import Portfolio
from bigjump.schema.models.surplus import Returns, Surplus
from bigjump.schema.models.year_table import YearTable
from bigjump.schema.result import CurvePoint, Estimate, Result

__version__ = _version("bigjump")
__all__ = [
    "Aggregate",
    "Answer",
    "Beta",
    "Binomial",
    "Burr",
    "ClaytonCopula",
    "Comonotonic",
    "Component",
    "Compound",
    "Constant",
    "CurvePoint",
    "Empirical",
    "Estimate",
    "Events",
    "Exponential",
    "Fit",
    "Fitted",
    "Fixed",
    "Frechet",
    "Gamma",
    "GaussianCopula",
    "GeneralizedPareto",
    "Geometric",
    "GumbelCopula",
    "InvalidRequestError",
    "InverseGamma",
    "Layer",
    "Levy",
    "LogGamma",
    "LogLogistic",
    "Lognormal",
    "Lomax",
    "Mbbefd",
    "Mean",
    "Mixture",
    "NegativeBinomial",
    "Pareto",
    "Pert",
    "Poisson",
    "PoissonInverseGaussian",
    "Portfolio",
    "PurePremium",
    "Queue",
    "Request",
    "Result",
    "Returns",
    "Ruin",
    "SharedFrequency",
    "Spliced",
    "StandardDeviation",
    "StopLoss",
    "Surplus",
    "TCopula",
    "Table",
    "TailProbability",
    "TailValueAtRisk",
    "Truncation",
    "Uniform",
    "ValueAtRisk",
    "Weibull",
    "YearTable",
    "estimate",
    "estimate_by_mcmc",
    "read_table",
]
