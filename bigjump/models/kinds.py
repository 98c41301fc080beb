"""The kinds of model that a request may hold."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from bigjump.core.fields import read_tag, tags
from bigjump.models.compound import Compound
from bigjump.models.events import Events
from bigjump.models.fitted import Fitted
from bigjump.models.ladder import Queue, Ruin
from bigjump.models.portfolio import Portfolio
from bigjump.models.surplus import Surplus

_Kinds = Compound | Events | Portfolio | Fitted | Ruin | Surplus | Queue
MODELS = tags(_Kinds, "kind")


def _read_kind(value: Any) -> Any:
    return read_tag(value, "kind", MODELS, default="compound")


Model = Annotated[_Kinds, Field(discriminator="kind"), BeforeValidator(_read_kind)]
