"""The methods, by the name that a request gives."""

from typing import Any

from bigjump.sampling.methods.base import Method
from bigjump.sampling.methods.crude import Crude
from bigjump.sampling.methods.gibbs import Gibbs
from bigjump.sampling.methods.guided import Guided
from bigjump.sampling.methods.importance import Importance

METHODS: dict[str, Method[Any]] = {
    "auto": Guided(),
    "guided": Guided(),
    "gibbs": Gibbs(),
    "importance": Importance(),
    "crude": Crude(),
}
