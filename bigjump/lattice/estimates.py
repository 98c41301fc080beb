"""Many questions and their estimates, held side by side in arrays, so that one solution can answer them all."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bigjump.core.arrays import Flags, Floats, Ints
from bigjump.lattice.convolution import TAIL
from bigjump.losses.target import ORDERS, Question


class QuestionArrays(NamedTuple):
    """Some questions, as arrays of shape (questions,). Each has a threshold, or else a tail and a level.

    What a question lacks is NaN. A question with a threshold and a level of 0 asks for P(S ≤ threshold).
    """

    orders: Ints
    """`TAIL` for a tail probability or a VaR, `STOP_LOSS` for a premium or a TVaR, or `SECOND_STOP_LOSS`."""
    thresholds: Floats
    tails: Floats
    """1 - level, to full precision."""
    levels: Floats

    @classmethod
    def of(cls, questions: Sequence[Question]) -> "QuestionArrays":
        return cls(
            orders=np.array([ORDERS.get(question.kind, TAIL) for question in questions]),
            thresholds=np.array([question.threshold for question in questions], dtype=np.float64),
            tails=np.array([question.tail for question in questions], dtype=np.float64),
            levels=np.array([question.level for question in questions], dtype=np.float64),
        )

    def only(self, chosen: Ints | Flags) -> "QuestionArrays":
        """The questions that are chosen by index or by mask."""
        return QuestionArrays(self.orders[chosen], self.thresholds[chosen], self.tails[chosen], self.levels[chosen])


class EstimateArrays(NamedTuple):
    """The estimates for some questions, as arrays of shape (questions,). What is not known is NaN."""

    estimate: Floats
    low: Floats
    high: Floats
    irreducible_share: Floats
    """The share of the error that a finer lattice would not lessen, such as rounding."""
    amount: Floats
    """The threshold, or the VaR."""
    amount_bound: Floats
    """An upper bound on that amount, which may be known without an estimate. It is infinite if there is none."""
    tail: Floats
    """The tail probability at the amount."""
    tail_error: Floats
    density: Floats

    @classmethod
    def unknown(cls, questions: int) -> "EstimateArrays":
        """The arrays for a number of questions of which nothing is known yet: NaN, with infinite upper bounds."""
        estimates = cls(*np.full((len(cls._fields), questions), np.nan))
        estimates.amount_bound[:] = np.inf
        return estimates

    def only(self, chosen: Ints | Flags) -> "EstimateArrays":
        """A copy of the estimates that are chosen by index or by mask."""
        return EstimateArrays(*(field[chosen] for field in self))

    def put(self, chosen: Ints | Flags, estimates: "EstimateArrays") -> None:
        """Overwrite the estimates that are chosen by index or by mask with the given ones."""
        for field, new in zip(self, estimates, strict=True):
            field[chosen] = new

    def relative_errors(self) -> list[float]:
        """Each interval's half-width over its estimate, or infinity where there is no estimate."""
        figures = zip(self.estimate.tolist(), self.low.tolist(), self.high.tolist(), strict=True)
        errors = [(high - low) / (2 * max(estimate, 1e-300)) for estimate, low, high in figures]
        return [error if error >= 0 else math.inf for error in errors]
