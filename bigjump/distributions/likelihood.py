"""What a family says of itself so that it can be fitted to claims."""

import math
from typing import Any, ClassVar, NamedTuple

import numpy as np

from bigjump.core.arrays import Floats


class Free(NamedTuple):
    """A parameter to fit: its range for amounts of about 1, and the coordinate in which its prior is flat."""

    low: float
    high: float
    is_positive: bool = True
    """If so the coordinate is its logarithm."""
    has_unit: bool = False
    """Whether the coordinate moves with the logarithm of the currency's unit."""

    def coordinates(self) -> tuple[float, float]:
        return (math.log(self.low), math.log(self.high)) if self.is_positive else (self.low, self.high)

    def value(self, coordinates: Floats, unit: float = 1.0) -> Floats:
        moved = coordinates + self.has_unit * math.log(unit)
        return np.exp(moved) if self.is_positive else moved


FREE_SCALE = Free(1e-9, 1e9, has_unit=True)


class Fittable:
    """Its formulas take the free parameters in order, as arrays that broadcast with the amounts.

    A minimum is taken as 1, and a location as 0.
    """

    free: ClassVar[dict[str, Free]]

    @staticmethod
    def log_sf(x: Floats, *parameters: Any) -> Floats:
        raise NotImplementedError

    @staticmethod
    def log_density(x: Floats, *parameters: Any) -> Floats:
        raise NotImplementedError
