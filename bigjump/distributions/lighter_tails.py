"""The families with no greatest claim, whose tails fall faster than any power."""

import math
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field, model_validator
from scipy import special

from bigjump.core.arrays import Floats
from bigjump.core.fields import NUMBER, Scale, Shape, refusal
from bigjump.distributions.likelihood import FREE_SCALE, Fittable, Free
from bigjump.distributions.severity import BaseSeverity, log_ratio

_P05_TO_P95 = 2 * float(special.ndtri(0.95))


class Lognormal(BaseSeverity, Fittable):
    """P(Y > x) = Φ((mu - ln x)/sigma).

    It is given by mu and sigma; by mean and cv, with sigma² = ln(1 + cv²) and mu = ln(mean) - sigma²/2; or by its 5%
    and 95% points, p05 and p95.
    """

    family: Literal["lognormal"] = "lognormal"
    mu: Annotated[float, Field(ge=-200, le=200), NUMBER] | None = None
    """The mean of ln Y."""
    sigma: Annotated[float, Field(ge=1e-6, le=10), NUMBER] | None = None
    """The standard deviation of ln Y."""
    mean: Scale | None = None
    """The mean of Y."""
    cv: Annotated[float, Field(ge=1e-6, le=1e20), NUMBER] | None = None
    """The standard deviation of Y over its mean."""
    p05: Scale | None = None
    """One loss in twenty is below this."""
    p95: Scale | None = None
    """One loss in twenty is above this."""

    free: ClassVar[dict[str, Free]] = {"mu": Free(-60, 20, is_positive=False, has_unit=True), "sigma": Free(1e-4, 10)}

    def _check_fields(self) -> None:
        self._require_one_of(("mu", "sigma"), ("mean", "cv"), ("p05", "p95"))
        if self.p05 and self.p95 and not 1.00001 <= self.p95 / self.p05 <= 1e14:
            raise refusal("p95 must be above p05, by a factor of 1.00001 to 1e14.", "p95")

    def _of_logarithm(self) -> tuple[float, float]:
        if self.p05 and self.p95:
            return math.log(self.p05 * self.p95) / 2, math.log(self.p95 / self.p05) / _P05_TO_P95
        sigma = self.sigma or math.sqrt(math.log1p((self.cv or 0) ** 2))
        return math.log(self.mean) - sigma**2 / 2 if self.mean else self.mu or 0, sigma

    def _sf(self, x: Floats) -> Floats:
        mu, sigma = self._of_logarithm()
        return np.asarray(special.ndtr((mu - np.log(x)) / sigma))

    @staticmethod
    def log_sf(x: Floats, *parameters: Any) -> Floats:
        mu, sigma = parameters
        return np.asarray(special.log_ndtr((mu - np.log(x)) / sigma))

    @staticmethod
    def log_density(x: Floats, *parameters: Any) -> Floats:
        mu, sigma = parameters
        return np.asarray(-np.square((np.log(x) - mu) / sigma) / 2 - np.log(x) - np.log(sigma * math.sqrt(2 * math.pi)))


class Weibull(BaseSeverity, Fittable):
    """P(Y > x) = exp(-(x/scale)^shape)."""

    family: Literal["weibull"] = "weibull"
    shape: Annotated[float, Field(ge=0.02, le=1e6), NUMBER]
    """Heavy-tailed below 1."""
    scale: Scale = 1.0

    free: ClassVar[dict[str, Free]] = {"shape": Free(0.05, 1000), "scale": Free(1e-25, 1e9, has_unit=True)}

    def _sf(self, x: Floats) -> Floats:
        return np.exp(-np.exp(self.shape * log_ratio(x, self.scale)))

    @staticmethod
    def log_sf(x: Floats, *parameters: Any) -> Floats:
        shape, scale = parameters
        return np.asarray(-((x / scale) ** shape))

    @staticmethod
    def log_density(x: Floats, *parameters: Any) -> Floats:
        shape, scale = parameters
        power = shape * (np.log(x) - np.log(scale))
        return np.asarray(np.log(shape) - np.log(x) + power - np.exp(power))


class Gamma(BaseSeverity, Fittable):
    """P(Y > x) = Q(shape, x/scale), the regularised upper incomplete gamma function.

    It is given by shape and scale, or by mean and cv, with shape = 1/cv² and scale = mean · cv².
    """

    family: Literal["gamma"] = "gamma"
    shape: Shape | None = None
    """The mean is shape times scale."""
    scale: Scale | None = None
    """With a shape, the default is 1."""
    mean: Scale | None = None
    cv: Annotated[float, Field(ge=1e-3, le=30), NUMBER] | None = None
    """The standard deviation over the mean."""

    free: ClassVar[dict[str, Free]] = {"shape": Free(1e-3, 1e5), "scale": FREE_SCALE}

    @model_validator(mode="before")
    @classmethod
    def _scale_of_one(cls, fields: Any) -> Any:
        return {"scale": 1.0} | fields if isinstance(fields, dict) and fields.get("shape") is not None else fields

    def _check_fields(self) -> None:
        if self.shape is None and self.mean is None and self.cv is None:
            raise refusal("'shape' is required, unless mean and cv are given.", "shape")
        self._require_one_of(("shape", "scale"), ("mean", "cv"))

    def _sf(self, x: Floats) -> Floats:
        shape = self.shape or (self.cv or 1) ** -2
        return np.asarray(special.gammaincc(shape, x / (self.mean / shape if self.mean else self.scale or 1)))

    @staticmethod
    def log_sf(x: Floats, *parameters: Any) -> Floats:
        shape, scale = parameters
        return np.asarray(np.log(special.gammaincc(shape, x / scale)))

    @staticmethod
    def log_density(x: Floats, *parameters: Any) -> Floats:
        shape, scale = parameters
        return np.asarray((shape - 1) * np.log(x) - x / scale - shape * np.log(scale) - special.gammaln(shape))


class Exponential(BaseSeverity):
    """P(Y > x) = exp(-x/scale)."""

    family: Literal["exponential"] = "exponential"
    scale: Scale = 1.0
    """The mean, not the rate."""

    def _sf(self, x: Floats) -> Floats:
        return np.exp(-x / self.scale)
