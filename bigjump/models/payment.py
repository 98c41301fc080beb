"""What is paid on one loss, after the policy terms."""

import math
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from bigjump.core.arrays import Floats
from bigjump.distributions.law import Law
from bigjump.distributions.severity import BaseSeverity


class Payment(Law):
    """min(loss - deductible, limit), given that it is above 0."""

    def __init__(self, loss: Law, deductible: float, limit: float) -> None:
        self._loss, self._deductible, self._limit = loss, deductible, limit

    @cached_property
    def _is_whole_loss(self) -> bool:
        return not self._deductible and math.isinf(self._limit) and not len(self._loss.atoms())

    @cached_property
    def chance(self) -> float:
        """The chance that a loss leads to a payment."""
        return 1.0 if self._is_whole_loss else float(self._loss.sf(self._deductible))

    @cached_property
    def _support(self) -> tuple[float, float]:
        if self._is_whole_loss:
            return self._loss.support()
        least, greatest = np.minimum(self._less_deductible(np.array(self._loss.support())), self._limit).tolist()
        return least, greatest

    def _less_deductible(self, losses: Floats) -> Floats:
        """Rounded to the loss's 15 digits, so that 100000.1 less 100000 is 0.1 and not 0.10000000000582."""
        plain = np.maximum(losses - self._deductible, 0)
        if not self._deductible:
            return plain
        scale = 10.0 ** (14 - np.floor(np.log10(np.clip(losses, 1e-200, 1e200))))
        rounded = np.round(plain * scale) / scale
        return np.where(rounded > 0, rounded, plain)

    @cached_property
    def _steps(self) -> tuple[Floats, Floats]:
        """The payments that are atoms, and around each gap between them the range of losses that it stands for."""
        losses = np.unique(self._loss.atoms())
        ranges = np.array([np.append(0, losses), np.append(np.nextafter(losses, 0), math.inf)])
        return self._less_deductible(losses), ranges

    def sf(self, x: ArrayLike) -> Floats:
        return self._loss.sf(x) if self._is_whole_loss else super().sf(x)

    def _sf(self, x: Floats) -> Floats:
        if not self._deductible:
            return self._loss.sf(x) / self.chance
        # x + deductible can round to the wrong side of an atom.
        payments, ranges = self._steps
        losses = np.clip(x + self._deductible, *ranges[:, np.searchsorted(payments, x, side="right")])
        return self._loss.sf(losses) / self.chance

    def support(self) -> tuple[float, float]:
        return self._support

    def tail_index(self) -> float:
        return self._loss.tail_index() if math.isinf(self._limit) else math.inf

    def _paid(self, losses: Floats) -> Floats:
        payments = np.minimum(np.append(self._less_deductible(losses), self._limit), self._limit)
        return np.asarray(payments[(payments > 0) & (payments <= self.support()[1]) & np.isfinite(payments)])

    def atoms(self) -> Floats:
        return np.empty(0) if self._is_whole_loss else self._paid(self._loss.atoms())

    def breaks(self) -> Floats:
        return self._paid(self._loss.breaks())


def payment_of(severity: BaseSeverity) -> Payment:
    return Payment(severity, severity.deductible or 0.0, severity.limit or math.inf)
