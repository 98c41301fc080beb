"""One term of the sum: its law after the policy terms, and its tables."""

import math
from functools import cached_property

import numpy as np

from bigjump.core.arrays import Floats
from bigjump.distributions.law import Law
from bigjump.sampling import tables
from bigjump.sampling.kernels.lookup import Piecewise

# Larger claims are held at 2^960, so that no sum of them overflows.
_OCTAVES = np.exp2(np.arange(-1000, 961), dtype=np.float64)
LEAST_TAIL = 2.0**-1016
_TIE = 1e-11


class Payment(Law):
    """min(loss - deductible, limit), given that it is above 0."""

    def __init__(self, loss: Law, deductible: float, limit: float) -> None:
        self._loss, self._deductible, self._limit = loss, deductible, limit
        self.chance = float(loss.sf(deductible))
        """The chance that a loss leads to a payment."""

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

    def _sf(self, x: Floats) -> Floats:
        # x + deductible can round to the wrong side of an atom.
        payments, ranges = self._steps
        losses = np.clip(x + self._deductible, *ranges[:, np.searchsorted(payments, x, side="right")])
        return self._loss.sf(losses) / self.chance

    def support(self) -> tuple[float, float]:
        least, greatest = np.minimum(self._less_deductible(np.array(self._loss.support())), self._limit).tolist()
        return least, greatest

    def tail_index(self) -> float:
        return self._loss.tail_index() if math.isinf(self._limit) else math.inf

    def _paid(self, losses: Floats) -> Floats:
        payments = np.minimum(np.append(self._less_deductible(losses), self._limit), self._limit)
        return np.asarray(payments[(payments > 0) & (payments <= self.support()[1]) & np.isfinite(payments)])

    def atoms(self) -> Floats:
        return self._paid(self._loss.atoms())

    def breaks(self) -> Floats:
        return self._paid(self._loss.breaks())


class Claim:
    """A positive law, with the tables that the kernels read."""

    def __init__(self, law: Law) -> None:
        self.law = law

    @cached_property
    def has_atoms(self) -> bool:
        return len(self.law.atoms()) > 0

    def strict(self, threshold: float) -> float:
        """The threshold to compare sums with, such that 0.1 + 0.2 does not exceed 0.3."""
        return threshold * (1 + _TIE) if self.has_atoms else threshold

    def tail(self, threshold: float) -> float:
        """P(Y > threshold), from the law itself."""
        return float(self.law.sf(self.strict(threshold)))

    @cached_property
    def _integrated(self) -> tuple[Piecewise, float]:
        tails = self.law.sf(_OCTAVES)
        first = max(int(np.argmax(np.append(tails, 0) < 1 - 1e-13)) - 1, 0)
        last = min(int(np.argmax(np.append(tails, 0) < LEAST_TAIL)), len(tails) - 1)
        edges = np.union1d(_OCTAVES[min(first, last - 1) : last + 1] if last else _OCTAVES[:2], self.law.breaks())
        edges = edges[(edges >= _OCTAVES[0]) & (edges <= min(_OCTAVES[max(last, 1)], self.law.support()[1]))]
        table = tables.tabulate(self.law.sf, edges if len(edges) else _OCTAVES[:1], slack=1e-13, ends=(1, 0))
        end, index = table.pieces.starts[-2], self.law.tail_index()
        return table, tables.add_integrals(table, end * float(self.law.sf(end)) / (index - 1) if index > 1 else 0)

    @property
    def survival(self) -> Piecewise:
        """x ↦ P(Y > x)."""
        return self._integrated[0]

    @property
    def mean(self) -> float:
        """E[Y], for a law that has one."""
        return self._integrated[1]

    @cached_property
    def tail_breaks(self) -> Floats:
        """The tail probabilities at which the quantile function is not smooth, rising."""
        breaks = np.append(self.law.breaks(), self.survival.pieces.starts[-2])
        breaks = breaks[np.isfinite(breaks)]
        tails = np.unique(tables.evaluate(self.survival, np.append(breaks, np.nextafter(breaks, 0))))
        return tails[(tails > LEAST_TAIL) & (tails < 1)]

    @cached_property
    def quantile(self) -> Piecewise:
        """u ↦ the smallest x with P(Y > x) ≤ u. A claim is this at a uniform u."""
        edges = np.union1d(np.exp2(np.arange(-1016, 1), dtype=np.float64), self.tail_breaks)
        greatest, least = tables.invert(self.survival, np.array([LEAST_TAIL, 1 - 2.0**-53]))
        return tables.tabulate(lambda u: tables.invert(self.survival, u), edges, slack=2e-10, ends=(greatest, least))

    def stop_loss(self, x: Floats) -> Floats:
        """E[max(Y - x, 0)] for x ≥ 0."""
        end, index = self.survival.pieces.starts[-2], self.law.tail_index()
        # Past the table's end a tail with an index is a pure power, and any other is nothing.
        decay = np.exp((1 - index) * (np.log(np.maximum(x, end)) - math.log(end))) if math.isfinite(index) else 1
        return tables.integral_beyond(self.survival, np.minimum(x, end)) * decay


class LadderHeight(Law):
    """The integrated tail of a claim: P(H > x) = E[max(Y - x, 0)] / E[Y]."""

    def __init__(self, claim: Claim) -> None:
        self._claim = claim

    def _sf(self, x: Floats) -> Floats:
        return self._claim.stop_loss(x) / self._claim.mean

    def support(self) -> tuple[float, float]:
        return 0.0, self._claim.law.support()[1]

    def tail_index(self) -> float:
        return self._claim.law.tail_index() - 1

    def breaks(self) -> Floats:
        return self._claim.law.breaks()
