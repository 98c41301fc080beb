"""What a witness is asked, and what it says."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bigjump.core.records import Record
from bigjump.models.target import Recipe
from bigjump.sampling.methods.base import Finding
from bigjump.schema.result import Scenario


class Brief(NamedTuple):
    threshold: float
    probability: float
    """Roughly that of exceeding it. This only sizes tables, and chooses among the ways."""
    with_premium: bool
    recipe: Recipe | None


class Witness(Record):
    """A finding is left out if its own checks failed."""

    method: str
    tail: Finding | None = None
    premium: Finding | None = None
    """The stop-loss premium there, or the value of a recipe."""
    scenario: Scenario | None = None
    samples: int = 0
    r_hat: float | None = None


Way = Callable[[np.random.Generator], Witness]


def sound(finding: Finding) -> Finding | None:
    return None if finding.failures or not finding.estimate else finding
