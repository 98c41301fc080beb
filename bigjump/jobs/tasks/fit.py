"""The tasks that describe a fitted model, draw from its posterior, and try other families and thresholds."""

from contextlib import suppress

from pydantic import ValidationError
from pydantic_core import PydanticCustomError

from bigjump.fitting import checks
from bigjump.fitting.draws import Draw, draw_models
from bigjump.fitting.fit import CompoundFit
from bigjump.jobs.findings import Findings
from bigjump.jobs.posterior.values import AS_GOOD_AS_INFINITE, of_targets
from bigjump.jobs.task import Review, SingleStepTask, Stream, TaskOutput
from bigjump.requests.request import Request
from bigjump.schema.fit import Alternative, Fit, FittedLaw, Parameter
from bigjump.schema.models.fitted import SEVERITY_FAMILIES, Fitted
from bigjump.schema.output import Caution

_TAIL_SIZES = (1 / 4, 1 / 3, 1 / 2, 2 / 3, 1, 1.5, 2, 3, 4)
"""The numbers of claims above the other thresholds, as multiples of the usual number."""
_USUAL_TAIL = 0.005
"""The draws are ranked by their loss at this chance, if no measure has a level."""


def _parameters(estimates: dict[str, tuple[float, float | None]]) -> dict[str, Parameter]:
    return {name: Parameter(estimate=value, standard_error=error) for name, (value, error) in estimates.items()}


class FitOutput(TaskOutput):
    draws: tuple[Draw, ...]
    """In the order of their rough loss."""
    effective_draws: float
    """The effective size of the importance sample that they were chosen from."""


class FitTask(SingleStepTask[FitOutput]):
    output_type = FitOutput

    def __init__(self, request: Request, fitted: Fitted, stream: Stream) -> None:
        super().__init__(request, "fit", "The fit", stream=stream)
        self._fitted = fitted

    def _warnings(self) -> tuple[Caution, ...]:
        fitted, source = self._fitted, self.request.source
        of_file = source.cautions() if source else {}
        messages = dict(fitted.notices()) | checks.year_warnings(fitted.claims) | of_file
        if skipped := " ".join(filter(None, [of_file.get("rows_skipped"), fitted.skipped()])):
            messages["rows_skipped"] = skipped
        return tuple(Caution(code=code, message=message) for code, message in messages.items())

    def _described(self) -> Fit:
        """The fit as a job reports it. Other tasks find its alternatives and its band."""
        fit, compound = self._fitted.fit, self._fitted.compound
        return Fit(
            claims=len(fit.claims.amounts),
            years=fit.claims.years,
            severity=FittedLaw(
                family=fit.family,
                log_likelihood=fit.curve.log_likelihood,
                parameters=_parameters(fit.curve.estimates()),
                threshold=fit.threshold,
            ),
            frequency=FittedLaw(
                family=compound.frequency.family,
                log_likelihood=fit.counts.log_likelihood,
                parameters=_parameters(fit.counts.estimates()),
            ),
            model=compound.model_dump(mode="json", exclude_none=True),
            alternatives=(),
            band=(),
            warnings=self._warnings(),
        )

    def work(self) -> Review:
        tails = [target.question.tail for target in self.request.targets if target.question.is_var_or_tvar]
        tail = min(max(tails[0], 1e-12), 0.5) if tails else _USUAL_TAIL
        draws, effective = draw_models(self.random_numbers(), self._fitted.fit, self._fitted.payout(), tail)
        output = FitOutput(draws=tuple(draws), effective_draws=effective)
        return Review(done=True, findings=Findings(fit=self._described()), output=output)


class AlternativesTask(SingleStepTask[TaskOutput]):
    """The first measure under other thresholds and families. Any that cannot be fitted is left out."""

    def __init__(self, request: Request, fitted: Fitted) -> None:
        super().__init__(request, "alternatives", "The fits of other families")
        self._fitted = fitted

    def _choices(self) -> list[tuple[str, float | None]]:
        """Each is a family and, for `spliced`, a threshold. The request's own choice is among them."""
        claims = self._fitted.claims
        thresholds = {claims.threshold_with(round(size * claims.usual_tail_size())) for size in _TAIL_SIZES}
        thresholds.add(self._fitted.fit.threshold or min(thresholds))
        spliced = [("spliced", threshold) for threshold in sorted(thresholds)]
        return [*spliced, *((family, None) for family in SEVERITY_FAMILIES if family != "spliced")]

    def _alternative(self, fit: CompoundFit) -> Alternative:
        loss = self._fitted.compound_of(fit.counts.fields(), fit.severity()).compile()
        [value] = of_targets(self._fitted, [self.request.measures[0].target(loss)])
        return Alternative(
            family=fit.family,
            threshold=fit.threshold,
            claims=len(fit.curve.amounts),
            estimate=value.figures.estimate if value.figures.high < AS_GOOD_AS_INFINITE else None,
            anderson_darling=checks.anderson_darling(fit),
            aic=2 * (len(fit.curve.surface.peak) - fit.curve.log_likelihood) if fit.threshold is None else None,
            warnings=tuple(checks.fit_warnings(fit)),
            is_chosen=fit is self._fitted.fit,
        )

    def work(self) -> Review:
        own, alternatives = self._fitted.fit, list[Alternative]()
        for choice in self._choices():
            with suppress(PydanticCustomError, ValidationError):
                fit = own if choice == (own.family, own.threshold) else CompoundFit(own.claims, own.counts, *choice)
                alternatives.append(self._alternative(fit))
        return Review(done=True, findings=Findings(alternatives=tuple(alternatives)))
