"""The task that works out what a report draws beyond the job's results. It runs only when a page is asked for."""

import numpy as np

from bigjump.core.arrays import first_float
from bigjump.exact.years.curves import return_periods_of
from bigjump.fitting.claims import run_starts
from bigjump.fitting.fit import CompoundFit
from bigjump.jobs.findings import Findings
from bigjump.jobs.task import Review, SingleStepTask, TaskOutput
from bigjump.lattice.curve import exceedance_curve
from bigjump.losses.base import SumLoss
from bigjump.losses.years import YearsTotal
from bigjump.requests.request import Request
from bigjump.schema.exhibits import Exhibits, FitPlots
from bigjump.schema.models.fitted import Fitted
from bigjump.schema.result import CurvePoint

EXHIBITS_TASK, EXHIBITS_TITLE = "exhibits", "The report's charts"
_CURVE_SECONDS = 2.0
_MOST_LINES = 20
"""With more lines, a curve takes longer than a page should."""
_MOST_DOTS = 400


def fit_plots(fit: CompoundFit) -> FitPlots:
    """The observed tail is Kaplan and Meier's, taken at the middle of each uncensored claim's step."""
    claims = fit.claims
    shown = np.flatnonzero(~claims.censored)
    if len(shown) > _MOST_DOTS:
        shown = shown[run_starts(len(shown), _MOST_DOTS)]
    amounts = claims.amounts[shown]
    tails = ((claims.tails + np.append(1, claims.tails[:-1])) / 2)[shown]

    along = np.geomspace(max(fit.curve.floor, amounts[0]), 2 * claims.amounts[-1], 100)
    fitted_tails = fit.tails(along)
    is_in_view = fitted_tails > tails[-1] / 30

    is_fitted = amounts > fit.curve.origin
    ranked, ranks = amounts[is_fitted], tails[is_fitted]
    lowest, highest = np.full(len(ranks), max(fit.curve.floor, ranked[0] / 1e3)), np.full(len(ranks), 1e100)
    fitted_quantiles = first_float(lambda x: fit.tails(x) <= ranks, lowest, highest, 32)

    counts = [] if claims.counts is None else claims.counts.tolist()
    return FitPlots(
        observed_tail=np.column_stack([amounts, tails]).tolist(),
        fitted_tail=np.column_stack([along, fitted_tails])[is_in_view].tolist(),
        quantiles=np.column_stack([fitted_quantiles, ranked]).tolist(),
        yearly_counts=tuple(enumerate(counts, start=claims.first_year)),
        mean_count=fit.counts.mean,
    )


def exhibits_of(request: Request) -> Exhibits:
    """The curves are worked out only to the digits that an eye can see."""
    loss, questions = request.loss, [target.question for target in request.targets]
    if isinstance(loss, YearsTotal):
        aep, oep = (return_periods_of(each, request.confidence) for each in (loss, loss.largest_claim))
        return Exhibits(aep=aep, oep=oep)

    def curve_of(loss: SumLoss) -> tuple[CurvePoint, ...]:
        return exceedance_curve(loss.total, loss.payout, questions, None, _CURVE_SECONDS)

    is_quick = isinstance(loss, SumLoss) and len(loss.lines) <= _MOST_LINES and not loss.tables_for_formulas()
    largest = loss.largest_claim if any(measure.of_largest for measure in request.measures) else None
    return Exhibits(
        curve=curve_of(loss) if is_quick and isinstance(loss, SumLoss) else (),
        largest_claim_curve=curve_of(largest) if largest and (is_quick or request.curve) else (),
        curve_must_be_asked_for=not is_quick,
        fit_plots=fit_plots(request.model.fit) if isinstance(request.model, Fitted) else None,
    )


class ExhibitsTask(SingleStepTask[TaskOutput]):
    """It needs no other task, so it can run while its job does, or long after."""

    def __init__(self, request: Request) -> None:
        super().__init__(request, EXHIBITS_TASK, EXHIBITS_TITLE)

    def work(self) -> Review:
        return Review(done=True, findings=Findings(exhibits=exhibits_of(self.request)))
