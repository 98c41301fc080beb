"""The methods, by the name that a request gives."""

from typing import Any

from bigjump.methods.base import Method
from bigjump.methods.crude import Crude
from bigjump.methods.gibbs import Gibbs
from bigjump.methods.guided import Guided
from bigjump.methods.importance import Importance

METHODS: dict[str, Method[Any]] = {
    "auto": Guided(),
    "guided": Guided(),
    "gibbs": Gibbs(),
    "importance": Importance(),
    "crude": Crude(),
}
