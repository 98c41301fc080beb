"""The base of all that is sent back."""

from pydantic import BaseModel, ConfigDict

from bigjump.core.descriptions import describe_fields


class Output(BaseModel):
    """Something sent back. A field is left out only if the request has no use for it. No number is NaN or infinite."""

    model_config = ConfigDict(
        frozen=True,
        allow_inf_nan=False,
        json_schema_extra=describe_fields,
        json_schema_serialization_defaults_required=True,
    )


class Caution(Output):
    """A warning about a result."""

    code: str
    """A stable name, such as `too_few_hits`."""
    message: str
    """What went wrong, and what to try."""
