"""The tables of one claim, which the samplers' kernels read."""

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


class Claim:
    """A positive law, with the tables that the kernels read."""

    def __init__(self, law: Law) -> None:
        self.law = law

    @cached_property
    def survival(self) -> Piecewise:
        """x ↦ P(Y > x)."""
        tails = self.law.sf(_OCTAVES)
        first = max(int(np.argmax(np.append(tails, 0) < 1 - 1e-13)) - 1, 0)
        last = min(int(np.argmax(np.append(tails, 0) < LEAST_TAIL)), len(tails) - 1)
        edges = np.union1d(_OCTAVES[min(first, last - 1) : last + 1] if last else _OCTAVES[:2], self.law.breaks())
        edges = edges[(edges >= _OCTAVES[0]) & (edges <= min(_OCTAVES[max(last, 1)], self.law.support()[1]))]
        table = tables.tabulate(self.law.sf, edges if len(edges) else _OCTAVES[:1], slack=1e-13, ends=(1, 0))
        end, index = table.pieces.starts[-2], self.law.tail_index()
        tables.add_integrals(table, end * float(self.law.sf(end)) / (index - 1) if index > 1 else 0)
        return table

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
