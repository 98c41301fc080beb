"""The families whose tails fall like a power."""

import math
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field
from scipy import special

from bigjump.core.arrays import Floats
from bigjump.core.fields import NUMBER, Amount, Scale, Shape
from bigjump.distributions.likelihood import FREE_SCALE, Fittable, FreeParameter
from bigjump.distributions.severity import BaseSeverity, log_ratio


def _burr_sf(x: Floats, scale: float, outer: float, inner: float) -> Floats:
    """The Burr survival function (1 + (x/scale)^inner)^-outer, worked in logarithms so that nothing overflows."""
    return np.exp(-outer * np.logaddexp(0, inner * log_ratio(x, scale)))


def _lomax_sf(x: Floats, scale: float, shape: float) -> Floats:
    """The Lomax survival function (1 + x/scale)^-shape, even where x/scale overflows."""
    logs = np.log1p(x / scale)
    has_overflowed = np.isinf(logs)
    if np.count_nonzero(has_overflowed):
        logs = np.where(has_overflowed, np.log(x) - math.log(scale), logs)
    return np.asarray(np.exp(-shape * logs))


class Lomax(BaseSeverity, Fittable):
    """P(Y > x) = (1 + x/scale)^-shape. Also called Pareto type II."""

    family: Literal["lomax"] = "lomax"
    shape: Shape
    """The tail index. The mean is finite above 1."""
    scale: Scale = 1.0

    free: ClassVar[dict[str, FreeParameter]] = {"shape": FreeParameter(0.05, 1000), "scale": FREE_SCALE}
    has_power_tail: ClassVar[bool] = True

    def _sf(self, x: Floats) -> Floats:
        return _lomax_sf(x, self.scale, self.shape)

    def tail_index(self) -> float:
        return self.shape

    @staticmethod
    def log_sf(x: Floats, *parameters: Any) -> Floats:
        """ln P(Y > x), as that of a Burr law with an inner power of 1."""
        shape, scale = parameters
        return np.asarray(Burr.log_sf(x, shape, 1, scale))

    @staticmethod
    def log_density(x: Floats, *parameters: Any) -> Floats:
        """The log density, as that of a Burr law with an inner power of 1."""
        shape, scale = parameters
        return np.asarray(Burr.log_density(x, shape, 1, scale))


class Pareto(BaseSeverity, Fittable):
    """P(Y > x) = (x/minimum)^-shape."""

    family: Literal["pareto"] = "pareto"
    shape: Shape
    """The tail index. The mean is finite above 1."""
    minimum: Scale
    """The smallest claim. For claims that start at 0, use the lomax family."""

    free: ClassVar[dict[str, FreeParameter]] = {"shape": FreeParameter(0.05, 1e5)}
    has_power_tail: ClassVar[bool] = True

    def _sf(self, x: Floats) -> Floats:
        return np.exp(-self.shape * log_ratio(x, self.minimum))

    def support(self) -> tuple[float, float]:
        return self.minimum, math.inf

    def tail_index(self) -> float:
        return self.shape

    @staticmethod
    def log_sf(x: Floats, *parameters: Any) -> Floats:
        """ln P(Y > x) for a Pareto law whose minimum is 1."""
        [shape] = parameters
        return np.asarray(-shape * np.log(x))

    @staticmethod
    def log_density(x: Floats, *parameters: Any) -> Floats:
        """The log density of a Pareto law whose minimum is 1."""
        [shape] = parameters
        return np.asarray(np.log(shape) - (shape + 1) * np.log(x))


class GeneralizedPareto(BaseSeverity, Fittable):
    """P(Y > x) = (1 + xi (x - location)/scale)^(-1/xi)."""

    family: Literal["gpd"] = "gpd"
    xi: Annotated[float, Field(ge=-1000, le=1000), NUMBER]
    """Heavy-tailed above 0, exponential at 0, bounded below 0."""
    scale: Scale = 1.0
    location: Amount = 0.0

    free: ClassVar[dict[str, FreeParameter]] = {"xi": FreeParameter(-0.9, 5, is_positive=False), "scale": FREE_SCALE}
    has_power_tail: ClassVar[bool] = True

    def _sf(self, x: Floats) -> Floats:
        """P(Y > x) = (1 + xi · excess/scale)^(-1/xi): exponential at xi = 0, Lomax above 0, and bounded below 0."""
        excess = x - self.location
        if abs(self.xi) < 1e-100:
            return np.exp(-excess / self.scale)
        if self.xi > 0:
            return _lomax_sf(excess, self.scale / self.xi, 1 / self.xi)
        return np.exp(-np.log1p(np.maximum(self.xi * excess / self.scale, -1)) / self.xi)

    def support(self) -> tuple[float, float]:
        greatest = self.location - self.scale / self.xi if self.xi < 0 else math.inf
        return self.location, greatest

    def tail_index(self) -> float:
        return 1 / self.xi if self.xi > 0 else math.inf

    @staticmethod
    def log_sf(x: Floats, *parameters: Any) -> Floats:
        """ln P(Y > x) = -ln(1 + xi x/scale) / xi for a location of 0, with the limit -x/scale at xi = 0."""
        xi, scale = parameters
        scaled = np.maximum(xi * x / scale, -1)  # -1 is the end of a bounded support
        return np.asarray(np.where(np.abs(xi) > 1e-100, -np.log1p(scaled) / xi, -x / scale))

    @staticmethod
    def log_density(x: Floats, *parameters: Any) -> Floats:
        """The log density for a location of 0. The density is P(Y > x)^(1 + xi) / scale."""
        xi, scale = parameters
        return np.asarray((1 + xi) * GeneralizedPareto.log_sf(x, xi, scale) - np.log(scale))


class Burr(BaseSeverity, Fittable):
    """P(Y > x) = (1 + (x/scale)^shape2)^-shape1."""

    family: Literal["burr"] = "burr"
    shape1: Shape
    """The outer power. The tail index is shape1 times shape2."""
    shape2: Shape
    """The inner power."""
    scale: Scale = 1.0

    free: ClassVar[dict[str, FreeParameter]] = {
        "shape1": FreeParameter(0.01, 1000),
        "shape2": FreeParameter(0.05, 100),
        "scale": FREE_SCALE,
    }
    has_power_tail: ClassVar[bool] = True

    def _sf(self, x: Floats) -> Floats:
        return _burr_sf(x, self.scale, self.shape1, self.shape2)

    def tail_index(self) -> float:
        return self.shape1 * self.shape2

    @staticmethod
    def log_sf(x: Floats, *parameters: Any) -> Floats:
        """ln P(Y > x) = -outer · ln(1 + (x/scale)^inner)."""
        outer, inner, scale = parameters
        return np.asarray(-outer * np.logaddexp(0, inner * (np.log(x) - np.log(scale))))

    @staticmethod
    def log_density(x: Floats, *parameters: Any) -> Floats:
        """The logarithm of outer · inner · t / (x (1 + t)^(outer + 1)), where t = (x/scale)^inner."""
        outer, inner, scale = parameters
        log_t = inner * (np.log(x) - np.log(scale))
        return np.asarray(np.log(outer * inner) - np.log(x) + log_t - (outer + 1) * np.logaddexp(0, log_t))


class LogLogistic(BaseSeverity, Fittable):
    """P(Y > x) = 1/(1 + (x/scale)^shape)."""

    family: Literal["loglogistic"] = "loglogistic"
    shape: Shape
    """The tail index. The mean is finite above 1."""
    scale: Scale = 1.0

    free: ClassVar[dict[str, FreeParameter]] = {"shape": FreeParameter(0.05, 1000), "scale": FREE_SCALE}
    has_power_tail: ClassVar[bool] = True

    def _sf(self, x: Floats) -> Floats:
        """P(Y > x) = 1/(1 + (x/scale)^shape), which is a Burr law's with an outer power of 1."""
        return _burr_sf(x, self.scale, 1, self.shape)

    def tail_index(self) -> float:
        return self.shape

    @staticmethod
    def log_sf(x: Floats, *parameters: Any) -> Floats:
        """ln P(Y > x), as that of a Burr law with an outer power of 1."""
        shape, scale = parameters
        return np.asarray(Burr.log_sf(x, 1, shape, scale))

    @staticmethod
    def log_density(x: Floats, *parameters: Any) -> Floats:
        """The log density, as that of a Burr law with an outer power of 1."""
        shape, scale = parameters
        return np.asarray(Burr.log_density(x, 1, shape, scale))


class Levy(BaseSeverity):
    """P(Y > x) = erf(sqrt(scale/2x))."""

    family: Literal["levy"] = "levy"
    scale: Scale = 1.0

    def _sf(self, x: Floats) -> Floats:
        return np.asarray(special.erf(math.sqrt(self.scale / 2) / np.sqrt(x)))

    def tail_index(self) -> float:
        return 0.5


class LogGamma(BaseSeverity):
    """P(Y > x) = Q(shape, rate ln(x/scale)), so that ln(Y/scale) is gamma."""

    family: Literal["loggamma"] = "loggamma"
    shape: Shape
    """That of the logarithm."""
    rate: Shape
    """That of the logarithm, and the tail index. The mean is finite above 1."""
    scale: Scale = 1.0
    """The smallest claim."""

    def _sf(self, x: Floats) -> Floats:
        return np.asarray(special.gammaincc(self.shape, self.rate * log_ratio(x, self.scale)))

    def support(self) -> tuple[float, float]:
        return self.scale, math.inf

    def tail_index(self) -> float:
        return self.rate


class InverseGamma(BaseSeverity):
    """P(Y > x) = P(shape, scale/x), the regularised lower incomplete gamma function."""

    family: Literal["inverse_gamma"] = "inverse_gamma"
    shape: Shape
    """The tail index. The mean is finite above 1."""
    scale: Scale = 1.0

    def _sf(self, x: Floats) -> Floats:
        """P(Y > x), as the lower incomplete gamma function at scale/x.

        Where that ratio may underflow, the first term of the series is used: (scale/x)^shape / Γ(shape + 1).
        """
        ratio = self.scale / x
        first_term = np.exp(-self.shape * log_ratio(x, self.scale) - math.lgamma(self.shape + 1))
        return np.where(ratio > 1e-200, special.gammainc(self.shape, ratio), first_term)

    def tail_index(self) -> float:
        return self.shape


class Frechet(BaseSeverity):
    """P(Y > x) = 1 - exp(-(x/scale)^-shape). Also called inverse Weibull."""

    family: Literal["frechet"] = "frechet"
    shape: Shape
    """The tail index. The mean is finite above 1."""
    scale: Scale = 1.0

    def _sf(self, x: Floats) -> Floats:
        return -np.expm1(-np.exp(-self.shape * log_ratio(x, self.scale)))

    def tail_index(self) -> float:
        return self.shape
