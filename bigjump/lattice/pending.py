"""The solver's questions: which are still to be answered, and the best that its lattices have given for each."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bigjump.lattice.attempts import Attempt, estimates_from
from bigjump.lattice.estimates import EstimateArrays, QuestionArrays
from bigjump.lattice.records import LatticeEstimate, Limit
from bigjump.lattice.solutions import Solution
from bigjump.losses.random_sum import Total
from bigjump.losses.target import Question

_LITTLE_IRREDUCIBLE = 0.01
"""An error of which a finer step would leave less than this share is worth several more halvings."""


class BestEstimate(NamedTuple):
    """A question's best estimate so far, at one `place` in some arrays, with the step and size of its lattice."""

    estimates: EstimateArrays
    place: int
    step: float
    size: int

    @property
    def amount(self) -> float:
        """The question's threshold, or the estimate of its VaR."""
        return self.estimates.amount.item(self.place)

    def as_record(self, limit: Limit | None, attempts: Sequence[Attempt]) -> LatticeEstimate:
        """The estimate as a record, with `limit` as the cause of its missing the error that was asked for, if it did.

        Its `attempts` on smaller lattices are listed too, if their intervals start above 0 and are clear of overflow.
        """
        found, place = self.estimates, self.place
        coarser = {each.size: each for each in attempts if each.size < self.size and 0 < each.low < 1e300}
        return LatticeEstimate(
            estimate=found.estimate.item(place),
            interval=(found.low.item(place), found.high.item(place)),
            amount=self.amount,
            tail=found.tail.item(place),
            tail_error=found.tail_error.item(place),
            density=found.density.item(place),
            step=self.step,
            points=self.size,
            limit=limit,
            coarser=tuple((size, each.estimate, each.low, each.high) for size, each in sorted(coarser.items())),
        )


def _rarest_first(question: Question) -> tuple[bool, float, float]:
    """A key for sorting: questions with thresholds from the highest down, and then those with levels likewise."""
    if question.is_var_or_tvar:
        return True, question.tail, -question.level
    return False, -question.threshold, 0.0


class PendingQuestions:
    """Some questions about one total. All that is kept of a question is kept by its index."""

    def __init__(self, total: Total, questions: Sequence[Question]) -> None:
        self._total = total
        self.indices = sorted(range(len(questions)), key=lambda index: _rarest_first(questions[index]))
        """The questions that are still to be answered, from the rarest on."""
        self._arrays = QuestionArrays.of([questions[index] for index in self.indices])
        self.best: dict[int, BestEstimate] = {}
        self.errors = [math.inf] * len(questions)
        """The relative error of each question's best estimate so far."""
        self.amount_bounds = [math.inf] * len(questions)
        """The least upper bound so far on each question's VaR, which may be known without an estimate."""
        self._latest: EstimateArrays | None = None

    def try_solution(self, solution: Solution) -> Attempt:
        """Try a lattice solution on every pending question, and keep each estimate that is the best so far.

        Returns what the solution gave for the rarest of them.
        """
        found = estimates_from(self._total, solution, self._arrays)
        self._latest = found
        errors, bounds = found.relative_errors(), found.amount_bound.tolist()
        for place, index in enumerate(self.indices):
            if bounds[place] < self.amount_bounds[index]:
                self.amount_bounds[index] = bounds[place]
            if errors[place] < self.errors[index]:
                self.errors[index] = errors[place]
                self.best[index] = BestEstimate(found, place, solution.step, solution.size)
        return Attempt(
            size=solution.size,
            estimate=found.estimate.item(0),
            low=found.low.item(0),
            high=found.high.item(0),
            relative_error=errors[0],
            irreducible_share=found.irreducible_share.item(0),
            amount_bound=self.amount_bounds[self.indices[0]],
        )

    def would_gain_from_halving(self, index: int) -> bool:
        """Whether a question's best estimate is from the last solution tried, with an error that a finer step cuts."""
        best = self.best.get(index)
        if best is None or best.estimates is not self._latest:
            return False
        return best.estimates.irreducible_share.item(best.place) < _LITTLE_IRREDUCIBLE

    def remove(self, answered: Sequence[int]) -> None:
        """Take the questions with these indices off the list of those that are still to be answered."""
        is_answered = set(answered)
        places = [place for place, index in enumerate(self.indices) if index not in is_answered]
        self.indices = [self.indices[place] for place in places]
        if places:
            self._arrays = self._arrays.only(np.array(places))
