"""Fitting the number of claims in a year, as Poisson or negative binomial."""

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bigjump.core.arrays import Floats
from bigjump.distributions.counts.base import Count
from bigjump.distributions.counts.classical import NegativeBinomialCount, PoissonCount
from bigjump.distributions.frequency import NegativeBinomial, Poisson
from bigjump.fitting.claims import Claims
from bigjump.fitting.posterior import sample_posterior
from bigjump.fitting.surface import LogLikelihood

LEAST_YEARS = 3
"""Fewer years say nothing of how much the counts vary."""
_POISSON_SIZE = 1e9
"""A negative binomial with at least this size is written as its limit, the Poisson distribution."""
_LEAST_SIZE = 1e-6
_GREATEST_FITTED_SIZE = 9e8
"""Under `_POISSON_SIZE`, so that a fit which is called negative binomial is written as one."""
_RELATIVE_STEP = 1e-3
"""The step in the size for the second difference of the log-likelihood."""


def frequency_fields(mean: float, size: float) -> dict[str, Any]:
    """A request's `frequency` for a negative binomial of this mean and size. A huge or infinite size gives Poisson."""
    if size >= _POISSON_SIZE:
        return {"family": "poisson", "mean": mean}
    return {"family": "negative_binomial", "mean": mean, "size": max(size, _LEAST_SIZE)}


def count_law(mean: float, size: float) -> Count:
    """The negative binomial count of this mean and size, as the engines take it. A huge size gives Poisson."""
    return PoissonCount(mean) if size >= _POISSON_SIZE else NegativeBinomialCount(mean, max(size, _LEAST_SIZE))


class CountDraws(NamedTuple):
    """Equally likely draws of a negative binomial's parameters. The variance is mean + mean² / size."""

    means: Floats
    sizes: Floats
    """Infinite for a Poisson count."""


class FrequencyFit:
    """The maximum-likelihood fit to the yearly numbers of claims."""

    def __init__(self, claims: Claims, family: str) -> None:
        """`family` is `poisson`, `negative_binomial`, or `auto` to choose between them by AIC (Akaike, 1974)."""
        self._claims = claims
        self.mean = len(claims.amounts) / claims.years
        # Without dates, the whole period is one observation.
        self._counts = np.array([len(claims.amounts)], dtype=np.float64) if claims.counts is None else claims.counts
        self._may_be_overdispersed = family != "poisson" and len(self._counts) >= LEAST_YEARS
        poisson_log_likelihood = float(Poisson.log_chances(self._counts, self._counts.mean()).sum())
        # By AIC, the one further parameter must raise the log-likelihood by more than 1.
        self._is_negative_binomial = family == "negative_binomial" or (
            self._may_be_overdispersed and self._negative_binomial.maximum > poisson_log_likelihood + 1
        )
        self.log_likelihood = self._negative_binomial.maximum if self._is_negative_binomial else poisson_log_likelihood

    @cached_property
    def _negative_binomial(self) -> LogLikelihood:
        """The negative binomial's log-likelihood, in the coordinates ln(mean) and ln(variance / mean)."""
        counts, years_with_count = np.unique(self._counts, return_counts=True)

        def log_likelihood(points: Floats) -> Floats:
            """From points of shape (n, 2), the log-likelihood of the yearly counts at each."""
            means = np.exp(points[:, :1])
            sizes = means / np.expm1(points[:, 1:])
            return np.asarray((NegativeBinomial.log_chances(counts, means, sizes) * years_with_count).sum(axis=1))

        log_mean = math.log(self.mean)
        box = np.array([[log_mean - 5, log_mean + 5], [1e-6, 5 + max(log_mean, 0)]])
        return LogLikelihood(log_likelihood, box, centre=np.array([log_mean, 1]))

    @property
    def _size(self) -> float:
        """The negative binomial's maximum-likelihood size, from variance / mean = 1 + mean / size."""
        _, log_dispersion = self._negative_binomial.peak
        return min(self.mean / math.expm1(log_dispersion), _GREATEST_FITTED_SIZE)

    def fields(self) -> dict[str, Any]:
        """A request's `frequency` for the fitted distribution."""
        return frequency_fields(self.mean, self._size if self._is_negative_binomial else math.inf)

    def estimates(self) -> dict[str, tuple[float, float | None]]:
        """By parameter, its estimate and its standard error, which is None if the likelihood has no clear maximum."""
        years = self._claims.years
        if not self._is_negative_binomial:
            return {"mean": (self.mean, math.sqrt(self.mean / years))}
        variance = self.mean * (1 + self.mean / self._size)
        return {"mean": (self.mean, math.sqrt(variance / years)), "size": (self._size, self._size_standard_error())}

    def _size_standard_error(self) -> float | None:
        """The standard error of the negative binomial's size, from a second difference of the log-likelihood.

        The mean is held fixed, since the two estimates are uncorrelated. None if the likelihood has no clear maximum.
        """
        sizes = self._size * np.array([[1 - _RELATIVE_STEP], [1], [1 + _RELATIVE_STEP]])
        log_likelihoods = NegativeBinomial.log_chances(self._counts, self.mean, sizes).sum(axis=1)
        [second_difference] = np.diff(log_likelihoods, 2)
        if second_difference < 0 and self._negative_binomial.standard_errors is not None:
            return _RELATIVE_STEP * self._size / math.sqrt(-second_difference)
        return None

    def posterior(self, rng: np.random.Generator, draws: int) -> CountDraws:
        """Draws from the posterior of the count's parameters, in random order.

        Under `auto` they allow for overdispersion even if the estimate is Poisson. Where that is ruled out, the mean
        has the gamma posterior that follows from Jeffreys's prior.
        """
        if not self._may_be_overdispersed:
            means = rng.gamma(len(self._claims.amounts) + 0.5, 1 / self._claims.years, draws)
            return CountDraws(means, np.full(draws, np.inf))
        points, weights = sample_posterior(rng, self._negative_binomial, draws)
        # Systematic resampling, shuffled so that the draws can be paired with the severity's.
        levels = (rng.permutation(draws) + 0.5) / draws
        chosen = np.cumsum(weights).searchsorted(levels).clip(max=len(points) - 1)
        means = np.exp(points[chosen, 0])
        return CountDraws(means, means / np.expm1(points[chosen, 1]))
