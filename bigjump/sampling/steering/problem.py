"""A measure of a model that the steered sampler takes, as payoffs on its total."""

import math
from collections.abc import Callable
from functools import cached_property, lru_cache

import numpy as np

from bigjump.core.arrays import Floats
from bigjump.distributions.payout import IDENTITY
from bigjump.models.base import BaseModel
from bigjump.models.lines import Lined
from bigjump.models.surplus import Surplus
from bigjump.models.target import Moment, Recipe
from bigjump.sampling.problem import Problem
from bigjump.sampling.steering.lines import LineSpace
from bigjump.sampling.steering.paths import PathSpace
from bigjump.sampling.steering.space import Space

BELOW_ZERO = -1e-200
"""A threshold that every total exceeds."""
Payoff = Callable[[Floats, Floats], Floats]
"""From totals, and the thresholds that they exceed."""


@lru_cache(maxsize=4)
def space_of(model: BaseModel) -> Space:
    """Cached so that the batches of a job share its tables."""
    if isinstance(model, Surplus):
        return PathSpace(model)
    assert isinstance(model, Lined)
    return LineSpace(model)


def _of_moment(moment: Moment) -> Payoff:
    return lambda totals, _: np.minimum(moment.payout.of(totals), 1e280 ** (1 / moment.power)) ** moment.power


class SpaceProblem(Problem):
    @cached_property
    def space(self) -> Space:
        return space_of(self.target.model)

    @property
    def threshold(self) -> float:
        return BELOW_ZERO if self.question.kind == "standard_deviation" else self.question.threshold

    @property
    def has_atoms(self) -> bool:
        return self.space.has_atoms

    def p_max(self, threshold: float) -> float | None:
        return super().p_max(threshold) if self.target.form == "sums" else None

    def bounds(self) -> tuple[float, float]:
        if self.measure.kind == "tail_probability":
            return self.p_max(self.threshold) or 0.0, 1.0
        model = self.target.model
        greatest = model.range()[1] if isinstance(model, Surplus) else self.target.total.greatest
        return 0.0, greatest if self.question.at_level and not self.target.recipe_at else math.inf

    @property
    def is_tvar(self) -> bool:
        return self.question.kind == "tvar" or (self.question.at_level and bool(self.target.recipe_at))

    @cached_property
    def recipe(self) -> Recipe | None:
        """For any measure at a threshold but the probability: how it is made of the payoffs' means."""
        if self.question.at_level:
            return None
        if self.target.recipe_at:
            return self.target.recipe_at(0.0)
        if self.question.kind == "standard_deviation":
            return Recipe((Moment(IDENTITY, 2),), lambda variance: math.sqrt(max(variance, 0)))
        return Recipe((Moment(IDENTITY),), float) if self.question.kind == "stop_loss" else None

    @cached_property
    def payoffs(self) -> list[Payoff]:
        """Those that it needs beside the tail probability."""
        if self.target.recipe_at and self.recipe:
            return [_of_moment(moment) for moment in self.recipe.moments]
        if self.target.recipe_at:
            payout = self.target.payout
            return [lambda totals, thresholds: payout.of(totals) - payout.of(thresholds)]
        if self.question.kind == "standard_deviation":
            mean = self.target.total.mean
            return [lambda totals, _: np.minimum(np.abs(totals - mean), 1e140) ** 2]
        return [np.subtract] if self.question.kind in ("stop_loss", "tvar") else []
