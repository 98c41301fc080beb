"""The parts of an answer that tasks publish, and the form in which a service stores them."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, NamedTuple, get_type_hints

from pydantic import TypeAdapter

from bigjump.core.records import Record
from bigjump.schema.exhibits import Exhibits
from bigjump.schema.fit import Alternative, BandPoint, Fit
from bigjump.schema.result import Caution, CurvePoint, Result

_RESULT = "result:"


class ParameterUncertainty(Record):
    """What the posterior of a fitted model adds to one result."""

    parameter_interval: tuple[float | None, float | None]
    predictive: float | None
    shortfall: Caution | None = None


class Findings(NamedTuple):
    """Parts of an answer. A later finding of a part replaces an earlier one.

    The names are those of a stored job's fields, so they are part of the store's format.
    """

    results: Mapping[int, Result] = MappingProxyType({})
    """By the measure's index."""
    curve: tuple[CurvePoint, ...] | None = None
    fit: Fit | None = None
    alternatives: tuple[Alternative, ...] | None = None
    band: tuple[BandPoint, ...] | None = None
    spreads: tuple[ParameterUncertainty, ...] | None = None
    """For a fitted model, one for each measure."""
    exhibits: Exhibits | None = None

    def _whole_parts(self) -> dict[str, Any]:
        """The parts other than the results that have been found."""
        return {name: part for name in _ADAPTERS if (part := getattr(self, name)) is not None}

    def updated_by(self, later: "Findings") -> "Findings":
        if later == Findings():
            return self
        return self._replace(results={**self.results, **later.results}, **later._whole_parts())

    def as_json_fields(self) -> dict[str, str]:
        """Each part as JSON, under a name of its own, so that a store can replace one without reading the others."""
        results = {f"{_RESULT}{index}": result.model_dump_json() for index, result in self.results.items()}
        return results | {name: _ADAPTERS[name].dump_json(part).decode() for name, part in self._whole_parts().items()}

    @classmethod
    def from_json_fields(cls, stored: Mapping[str, str]) -> "Findings":
        """The inverse of `as_json_fields`. Fields with other names are passed over."""
        results = {
            int(name.removeprefix(_RESULT)): Result.model_validate_json(text)
            for name, text in stored.items()
            if name.startswith(_RESULT)
        }
        parts = {name: adapter.validate_json(stored[name]) for name, adapter in _ADAPTERS.items() if name in stored}
        return cls(results, **parts)


_ADAPTERS: dict[str, TypeAdapter[Any]] = {
    name: TypeAdapter(hint) for name, hint in get_type_hints(Findings).items() if name != "results"
}
