"""What every kind of model offers."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from bigjump.core.fields import Part
from bigjump.distributions.counts.base import Count
from bigjump.distributions.law import Law
from bigjump.losses.base import Loss, SumLoss


class Notice(NamedTuple):
    """Something that every result must say of how its model was read."""

    code: str
    message: str


class BaseModel(Part, ABC):
    """A description of the random variable S."""

    kind: str

    @abstractmethod
    def compile(self) -> Loss:
        """The loss that the engines work on. This only builds objects, so it is cheap."""

    @abstractmethod
    def summary(self) -> str:
        """What it models, in a few words."""

    def notices(self) -> list[Notice]:
        return []

    def notices_as_part(self) -> list[Notice]:
        """The notices for a larger model that has this one as a line, or as a year's losses."""
        return self.notices()

    def tail_index(self) -> float:
        """β where the tail falls like x^-β before any terms on the year, and infinity for a lighter tail."""
        return self.compile().tail_index()

    def expected_claims(self) -> float:
        """The expected number of claims with a payment, in one period."""
        return self.compile().expected_claims()

    # Programs written against earlier releases may call the methods below.

    def line_names(self) -> list[str]:
        return self.compile().line_names()

    def cautions(self) -> dict[str, str]:
        """The first notice of each code."""
        return dict(reversed(self.notices()))

    def terms(self) -> tuple[Count, Law]:
        """The count and the claim of a model that is one random sum."""
        loss = self.compile()
        if not isinstance(loss, SumLoss) or len(loss.total.parts) > 1:
            raise TypeError(f"This {self.kind} model is not one random sum.")
        [part] = loss.total.parts
        return part.count, part.claim
