"""The loss of a random event from an event loss table: a mixture of very many scaled beta laws."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import special

from bigjump.core.arrays import Floats
from bigjump.distributions.beta_table import tabulate_mixture
from bigjump.distributions.kernels.beta_lookup import BetaMixtureTable, read_errors, read_tails
from bigjump.distributions.kernels.betas import BetaComponents
from bigjump.distributions.law import Law

_STIRLING_SERIES_START = 40
"""Above this, four terms of Stirling's series give its remainder to a float's precision."""


def _stirling_remainder(x: Floats) -> Floats:
    """ln Γ(x) minus Stirling's approximation, (x - 1/2) ln x - x + ln(2π)/2.

    For a large x that difference would lose its digits, so there it is summed from Stirling's series.
    """
    is_small = x <= _STIRLING_SERIES_START
    small, large = x[is_small], x[~is_small]
    remainders = np.empty_like(x)
    remainders[is_small] = special.gammaln(small) - (small - 0.5) * np.log(small) + small - math.log(2 * math.pi) / 2
    remainders[~is_small] = (1 / 12 - (1 / 360 - (1 / 1260 - 1 / large**2 / 1680) / large**2) / large**2) / large
    return remainders


def _match_moments(weights: Floats, means: Floats, deviations: Floats, exposures: Floats) -> BetaComponents:
    """The beta laws on (0, exposure) that have these means and standard deviations, by the method of moments."""
    shape_sums = (means / deviations) * ((exposures - means) / deviations) - 1
    shapes1 = shape_sums * (means / exposures)
    shapes2 = shape_sums * ((exposures - means) / exposures)
    # At the mean, the large terms of Stirling's formula for the beta function cancel the density's powers exactly.
    log_densities = np.log(weights) + np.log(shapes1 * shape_sums / shapes2 / (2 * math.pi)) / 2
    log_densities += _stirling_remainder(shape_sums) - _stirling_remainder(shapes1) - _stirling_remainder(shapes2)
    return BetaComponents(
        weights=weights / weights.sum(),
        means=np.array(means, dtype=np.float64),
        exposures=np.array(exposures, dtype=np.float64),
        shapes1=shapes1,
        shapes2=shapes2,
        log_densities_at_mean=log_densities - np.log(weights.sum()),
        modes=exposures * shapes1 / (shapes1 + np.maximum(shapes2 - 1, 0)),
        log_spreads=np.sqrt(np.maximum(shapes2, 1) / (shapes1 * (shape_sums + 1))),
    )


class BetaMixture(Law):
    """A mixture whose components are each an exposure times a beta variable, held as a table that knows its error."""

    def __init__(self, weights: Floats, means: Floats, deviations: Floats, exposures: Floats) -> None:
        """Take each component's weight in any unit, and the mean, standard deviation and greatest value of its loss."""
        self._components = _match_moments(weights, means, deviations, exposures)
        self._deviations = deviations
        self._greatest = float(exposures.max())

    @cached_property
    def _table(self) -> BetaMixtureTable:
        return tabulate_mixture(self._components, self._deviations)

    def _read(self, reader: Callable[[BetaMixtureTable, Floats, Floats], None], x: Floats) -> Floats:
        """What a kernel reads from the table at each x, in the shape of x."""
        amounts = np.array(x, dtype=np.float64, order="C")
        found = np.empty_like(amounts)
        reader(self._table, amounts.reshape(-1), found.reshape(-1))
        return found

    def _sf(self, x: Floats) -> Floats:
        return self._read(read_tails, x)

    def error_bound(self, x: Floats) -> Floats:
        """How far the true P(Y > x) may be from the table's."""
        return self._read(read_errors, x)

    def support(self) -> tuple[float, float]:
        return 0.0, self._greatest

    def breaks(self) -> Floats:
        """The edges of the table's panels, where one polynomial gives way to the next."""
        return self._table.edges
