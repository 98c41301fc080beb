"""What every model kind offers to the engines."""

from abc import ABC, abstractmethod
from functools import lru_cache

from bigjump.core.fields import Part
from bigjump.models.random_sum import RandomSum


class BaseModel(Part, ABC):
    """A random variable S."""

    kind: str

    @abstractmethod
    def as_sum(self) -> RandomSum:
        """S as a sum of independent positive terms: how many, and how large."""

    @abstractmethod
    def tail_index(self) -> float:
        """The tail index of S. Its mean is finite if this is above 1."""


@lru_cache(maxsize=8)
def sum_of(model: BaseModel) -> RandomSum:
    """Cached, so that the pieces of a job share what has been worked out of its claim."""
    return model.as_sum()
