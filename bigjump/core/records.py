"""The bases of what passes between the steps of a job."""

from pydantic import BaseModel, ConfigDict


class Record(BaseModel):
    """An immutable value that survives a round trip through JSON, infinities included."""

    model_config = ConfigDict(frozen=True, ser_json_inf_nan="constants")


class Batch(Record):
    """An order for one piece of a task's work. A task whose batches differ in more than this has a subclass."""

    index: int = 0
    """Its place among its task's batches, which fixes its random stream."""
    basis: int | None = None
    """The index of an earlier batch whose summary it builds on, such as a pilot."""
    work: float = 0
    """Roughly its cost, in claims drawn."""


class Summary(Record):
    """What is kept of a batch. Each task has a subclass with what its batches find."""

    cpu_seconds: float = 0
