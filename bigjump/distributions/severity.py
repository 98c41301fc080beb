"""What the families of claim size share. A family is its fields and its survival function."""

import math
from abc import abstractmethod
from functools import cached_property
from typing import Self

import numpy as np
from pydantic import model_validator

from bigjump.core.arrays import Floats
from bigjump.core.fields import Part
from bigjump.distributions.law import Law
from bigjump.distributions.terms import ClaimTerms


class _Named(Part):
    """A base of its own, so that `family` comes before the terms."""

    family: str


class BaseSeverity(ClaimTerms, _Named, Law):
    """The size of one loss. `sf` and `isf` describe it before its own terms."""

    @model_validator(mode="after")
    def _is_a_law(self) -> Self:
        self._check_fields()
        if self.truncation:
            self.truncation.check_leaves_enough(self)
        return self

    def _check_fields(self) -> None:
        """Refuse fields that do not go together."""

    def parts(self) -> tuple["BaseSeverity", ...]:
        """The severities that this one is made of."""
        return ()

    def paid(self) -> Law:
        """What is paid on one loss, which may be nothing."""
        return self._paid_on(self)


class BuiltSeverity(BaseSeverity):
    """A family whose law is made of lists, or of other laws."""

    @abstractmethod
    def _build(self) -> Law: ...

    @cached_property
    def _law(self) -> Law:
        return self._build()

    def paid(self) -> Law:
        return self._paid_on(self._law)

    def _sf(self, x: Floats) -> Floats:
        return self._law.sf(x)

    def support(self) -> tuple[float, float]:
        return self._law.support()

    def tail_index(self) -> float:
        return self._law.tail_index()

    def atoms(self) -> Floats:
        return self._law.atoms()

    def breaks(self) -> Floats:
        return self._law.breaks()


def log_ratio(x: Floats, scale: float) -> Floats:
    """ln(x / scale), where the ratio itself may overflow."""
    logs = np.log(x / scale)
    far = (np.abs(logs) > 690) & (x > 0)
    return np.asarray(np.where(far, np.log(x) - math.log(scale), logs) if far.any() else logs)
