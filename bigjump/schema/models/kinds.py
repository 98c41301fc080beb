"""The kinds of model that a request may hold."""

from typing import Annotated

from pydantic import Field

from bigjump.core.fields import tag_reader, tags
from bigjump.schema.models.compound import Compound
from bigjump.schema.models.events import Events
from bigjump.schema.models.fitted import Fitted
from bigjump.schema.models.ladder import Queue, Ruin
from bigjump.schema.models.portfolio import Portfolio
from bigjump.schema.models.surplus import Surplus
from bigjump.schema.models.year_table import YearTable

_Kinds = Compound | Events | YearTable | Portfolio | Fitted | Ruin | Surplus | Queue
MODELS = tags(_Kinds, "kind")
Model = Annotated[_Kinds, Field(discriminator="kind"), tag_reader(_Kinds, "kind", default="compound")]
