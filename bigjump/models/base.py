"""What every model kind offers to the engines."""

from abc import ABC, abstractmethod
from functools import cached_property, lru_cache

from bigjump.core.fields import Part
from bigjump.distributions.payout import IDENTITY, Payout
from bigjump.models.random_sum import RandomSum


class BaseModel(Part, ABC):
    """A random variable S: what some terms pay on a sum."""

    kind: str

    @abstractmethod
    def as_sum(self) -> RandomSum:
        """The sum of independent positive terms: how many, and how large."""

    @abstractmethod
    def tail_index(self) -> float:
        """That of the sum. Its mean is finite if this is above 1, and its variance if this is above 2."""

    @cached_property
    def total(self) -> RandomSum:
        return sum_of(self)

    @cached_property
    def on_total(self) -> Payout:
        """From the sum to S."""
        return IDENTITY

    def cautions(self) -> dict[str, str]:
        """By code, what every result must say of how the model was read."""
        return {}


@lru_cache(maxsize=8)
def sum_of(model: BaseModel) -> RandomSum:
    """Cached, so that jobs with one model share what has been worked out of its claim."""
    return model.as_sum()
