"""The families of claim size. A family is its fields and its survival function."""

import math
from functools import cached_property
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, WithJsonSchema, field_serializer, model_validator
from scipy import special

from bigjump.core.arrays import Floats
from bigjump.core.fields import NUMBER, Amount, Part, Scale, Shape, refusal
from bigjump.distributions.law import Law

_AMOUNTS_SCHEMA = {"type": "array", "minItems": 1, "items": {"type": "number", "minimum": 0}}


class BaseSeverity(Part, Law):
    """The size of one loss. `sf` and `isf` describe it before the policy terms."""

    family: str
    deductible: Amount | None = None
    """The payment is min(max(loss - deductible, 0), limit). Only on the outermost severity."""
    limit: Scale | None = None
    """The most paid on one loss, after the deductible. Only on the outermost severity."""

    def parts(self) -> tuple["BaseSeverity", ...]:
        """The severities that this one is made of."""
        return ()


def _log_ratio(x: Floats, scale: float) -> Floats:
    """ln(x / scale), where the ratio itself may overflow."""
    ratio = x / scale
    return np.where((ratio > 1e-300) & (ratio < 1e300), np.log(ratio), np.log(x) - math.log(scale))


def _burr_sf(x: Floats, scale: float, outer: float, inner: float) -> Floats:
    return np.exp(-outer * np.logaddexp(0, inner * _log_ratio(x, scale)))


class Lomax(BaseSeverity):
    """P(Y > x) = (1 + x/scale)^-shape. Also called Pareto type II."""

    family: Literal["lomax"] = "lomax"
    shape: Shape
    """The tail index. The mean is finite above 1."""
    scale: Scale = 1.0

    def _sf(self, x: Floats) -> Floats:
        return _burr_sf(x, self.scale, self.shape, 1)

    def tail_index(self) -> float:
        return self.shape


class Pareto(BaseSeverity):
    """P(Y > x) = (x/minimum)^-shape."""

    family: Literal["pareto"] = "pareto"
    shape: Shape
    """The tail index. The mean is finite above 1."""
    minimum: Scale
    """The smallest claim. For claims that start at 0, use the lomax family."""

    def _sf(self, x: Floats) -> Floats:
        return np.exp(-self.shape * _log_ratio(x, self.minimum))

    def support(self) -> tuple[float, float]:
        return self.minimum, math.inf

    def tail_index(self) -> float:
        return self.shape


class GeneralizedPareto(BaseSeverity):
    """P(Y > x) = (1 + xi (x - location)/scale)^(-1/xi)."""

    family: Literal["gpd"] = "gpd"
    xi: Annotated[float, Field(ge=-1000, le=1000), NUMBER]
    """Heavy-tailed above 0, exponential at 0, bounded below 0."""
    scale: Scale = 1.0
    location: Amount = 0.0

    def _sf(self, x: Floats) -> Floats:
        excess = x - self.location
        if abs(self.xi) < 1e-100:
            return np.exp(-excess / self.scale)
        if self.xi > 0:
            return _burr_sf(excess, self.scale / self.xi, 1 / self.xi, 1)
        return np.exp(-np.log1p(np.maximum(self.xi * excess / self.scale, -1)) / self.xi)

    def support(self) -> tuple[float, float]:
        return self.location, self.location - self.scale / self.xi if self.xi < 0 else math.inf

    def tail_index(self) -> float:
        return 1 / self.xi if self.xi > 0 else math.inf


class Lognormal(BaseSeverity):
    """P(Y > x) = Φ((mu - ln x)/sigma).

    Give mu and sigma, or mean and cv: then sigma² = ln(1 + cv²) and mu = ln(mean) - sigma²/2.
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

    @model_validator(mode="after")
    def _one_pair(self) -> Self:
        given = [name for name in ("mu", "sigma", "mean", "cv") if getattr(self, name) is not None]
        if given not in (["mu", "sigma"], ["mean", "cv"]):
            raise refusal(f"Give mu and sigma, or mean and cv; found {', '.join(given) or 'none of them'}.")
        return self

    def _sf(self, x: Floats) -> Floats:
        sigma = self.sigma or math.sqrt(math.log1p((self.cv or 0) ** 2))
        mu = math.log(self.mean) - sigma**2 / 2 if self.mean else self.mu or 0
        return np.asarray(special.ndtr((mu - np.log(x)) / sigma))


class Weibull(BaseSeverity):
    """P(Y > x) = exp(-(x/scale)^shape)."""

    family: Literal["weibull"] = "weibull"
    shape: Annotated[float, Field(ge=0.02, le=1e6), NUMBER]
    """Heavy-tailed below 1."""
    scale: Scale = 1.0

    def _sf(self, x: Floats) -> Floats:
        return np.exp(-np.exp(self.shape * _log_ratio(x, self.scale)))


class Burr(BaseSeverity):
    """P(Y > x) = (1 + (x/scale)^shape2)^-shape1."""

    family: Literal["burr"] = "burr"
    shape1: Shape
    """The outer power. The tail index is shape1 times shape2."""
    shape2: Shape
    """The inner power."""
    scale: Scale = 1.0

    def _sf(self, x: Floats) -> Floats:
        return _burr_sf(x, self.scale, self.shape1, self.shape2)

    def tail_index(self) -> float:
        return self.shape1 * self.shape2


class LogLogistic(BaseSeverity):
    """P(Y > x) = 1/(1 + (x/scale)^shape)."""

    family: Literal["loglogistic"] = "loglogistic"
    shape: Shape
    """The tail index. The mean is finite above 1."""
    scale: Scale = 1.0

    def _sf(self, x: Floats) -> Floats:
        return _burr_sf(x, self.scale, 1, self.shape)

    def tail_index(self) -> float:
        return self.shape


class Gamma(BaseSeverity):
    """P(Y > x) = Q(shape, x/scale), the regularised upper incomplete gamma function."""

    family: Literal["gamma"] = "gamma"
    shape: Shape
    """The mean is shape times scale."""
    scale: Scale = 1.0

    def _sf(self, x: Floats) -> Floats:
        return np.asarray(special.gammaincc(self.shape, x / self.scale))


class Exponential(BaseSeverity):
    """P(Y > x) = exp(-x/scale)."""

    family: Literal["exponential"] = "exponential"
    scale: Scale = 1.0
    """The mean, not the rate."""

    def _sf(self, x: Floats) -> Floats:
        return np.exp(-x / self.scale)


class Levy(BaseSeverity):
    """P(Y > x) = erf(sqrt(scale/2x))."""

    family: Literal["levy"] = "levy"
    scale: Scale = 1.0

    def _sf(self, x: Floats) -> Floats:
        return np.asarray(special.erf(math.sqrt(self.scale / 2) / np.sqrt(x)))

    def tail_index(self) -> float:
        return 0.5


class Empirical(BaseSeverity):
    """P(Y > x) = the share of the values above x."""

    family: Literal["empirical"] = "empirical"
    values: Annotated[tuple[Amount, ...], Field(min_length=1, fail_fast=True)]
    """Observed losses, each equally likely."""

    @field_serializer("values", when_used="json")
    def _as_short_as_sent(
        self, values: tuple[float, ...]
    ) -> Annotated[tuple[Any, ...], WithJsonSchema(_AMOUNTS_SCHEMA)]:
        """With ".0" after each whole number, the echo of a large request could be too large to send back."""
        return tuple(int(value) if value.is_integer() and value < 1e15 else value for value in values)

    @cached_property
    def _sorted(self) -> "_Sorted":
        return _Sorted(self.values)

    def _sf(self, x: Floats) -> Floats:
        return 1.0 * (len(self.values) - np.searchsorted(self._sorted.values, x, side="right")) / len(self.values)

    def support(self) -> tuple[float, float]:
        return float(self._sorted.values[0]), float(self._sorted.values[-1])

    def atoms(self) -> Floats:
        return np.unique(self._sorted.values)


class _Sorted:
    """Holds the array out of sight of pydantic's ==, which cannot compare arrays."""

    def __init__(self, values: tuple[float, ...]) -> None:
        self.values = np.sort(values)
