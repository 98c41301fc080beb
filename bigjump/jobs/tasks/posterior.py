"""The task that values the draws of a fitted model, and gives each result its parameter interval and predictive value.

The draws are dealt out in rank order to twelve groups, like cards, so that any few groups span the posterior. The first
round has a batch for each group. Later rounds probe the predictive VaRs, on the first few groups only.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bigjump.core.arrays import Floats
from bigjump.core.records import Batch, Record, Summary
from bigjump.fitting.draws import Draw, weights_of
from bigjump.jobs.findings import Findings, ParameterUncertainty
from bigjump.jobs.posterior import predictive, values
from bigjump.jobs.posterior.predictive import PredictiveQuantile, Probe
from bigjump.jobs.task import BatchedTask, Review, TaskOutput
from bigjump.jobs.tasks.fit import FitTask
from bigjump.losses.target import Figures, Target
from bigjump.requests.request import Request
from bigjump.sampling.rounds import BATCH_WORK
from bigjump.schema.fit import BandPoint
from bigjump.schema.measures import Mean, ValueAtRisk
from bigjump.schema.models.fitted import Fitted
from bigjump.schema.output import Caution

_GROUPS = 12
_FIRST_GROUPS = (0, 4, 8)
"""These run whatever the budget. They alone give the band, and are probed."""
_WORST_DRAWS = 12
"""A predictive tail rests on the worst draws, so this many of those are all probed."""
_MAX_PROBE_ROUNDS = 5
_BAND_POINTS = 7
_LEAST_EFFECTIVE_DRAWS = 300
_OUT_OF_TIME = Caution(
    code="time_limit",
    message="max_cpu_seconds ran out before all draws of the parameters were valued, so parameter_interval and "
    "predictive are rough. Ask for less, or raise it if the service allows.",
)
_FEW_WEIGHTS = Caution(
    code="few_weights",
    message="A few draws of the parameters carry the posterior, so parameter_interval is rough. Try another family.",
)
_ROUGH_DRAWS = Caution(
    code="rounding_limit",
    message="The lattice could not value some draws of the parameters closely, as happens on a jump of the total's "
    "distribution. So predictive is rough, and parameter_interval is wider than it need be. Try a threshold or a "
    "level nearby.",
)


class PosteriorBatch(Batch):
    group: int
    probes: tuple[tuple[int, float], ...] = ()
    """For a later round, the measure and the amount of each probe."""


class ValuedDraw(Record):
    """What one draw gives. In the first round it has all but the last two fields, and later only those."""

    draw: int
    measures: tuple[Figures, ...] = ()
    amounts: tuple[float, ...] = ()
    """By measure, the total at which it was read."""
    mean: float = math.nan
    """E[S], if a measure needs it."""
    band: tuple[Figures, ...] = ()
    """The VaRs at the band's return periods, for a draw of the first groups."""
    tails: tuple[float, ...] = ()
    premiums: tuple[float, ...] = ()
    """Each by probe."""


class PosteriorSummary(Summary):
    draws: tuple[ValuedDraw, ...]
    probes: tuple[tuple[int, float], ...] = ()


class _Sample(NamedTuple):
    """Some valued draws in the order of their ranks, with the shares of the posterior that they stand for."""

    draws: Sequence[ValuedDraw]
    weights: Floats


class PosteriorTask(BatchedTask[PosteriorBatch, PosteriorSummary, TaskOutput]):
    batch_type, summary_type = PosteriorBatch, PosteriorSummary

    def __init__(self, request: Request, fitted: Fitted, fit: FitTask) -> None:
        super().__init__(request, "posterior", "The fit's uncertainty", [fit])
        self._fitted, self._fit = fitted, fit
        tails = [target.question.tail for target in request.targets if target.question.is_var_or_tvar]
        longest_period = min(max([1e4, *(50 / tail for tail in tails)]), 1e12)
        self._band_periods: list[float] = np.geomspace(2, longest_period, _BAND_POINTS).tolist()

    @property
    def _draws(self) -> Sequence[Draw]:
        return self._fit.output.draws

    def seconds_left(self) -> float:
        """Every measure shares these draws, so they have the time of all the measures."""
        return super().seconds_left() * len(self.request.measures)

    def _is_tvar(self, measure: int) -> bool:
        return self.request.measures[measure].kind == "tvar"

    def _valued(self, indices: Sequence[int], with_band: bool) -> list[ValuedDraw]:
        """The measures of the draws with these indices, with their means if a measure needs those, and any band."""
        request = self.request
        needs_mean = any(measure.kind in ("standard_deviation", "pure_premium") for measure in request.measures)
        # Where no mean is needed, a repeat of the first measure holds its place at no cost.
        mean = Mean().target(request.loss) if needs_mean else request.targets[0]
        band = [ValueAtRisk(return_period=period).target(request.loss) for period in self._band_periods if with_band]
        targets = [*request.targets, mean, *band]
        by_draw = values.of_draws(
            self._fitted, [self._draws[index] for index in indices], targets, [0.0] * len(targets)
        )
        measures = len(request.measures)
        return [
            ValuedDraw(
                draw=index,
                measures=tuple(value.figures for value in found[:measures]),
                amounts=tuple(value.amount for value in found[:measures]),
                mean=found[measures].figures.estimate,
                band=tuple(value.figures for value in found[measures + 1 :]),
            )
            for index, found in zip(indices, by_draw, strict=True)
        ]

    def _probed(self, indices: Sequence[int], probes: Sequence[tuple[int, float]]) -> list[ValuedDraw]:
        """The tails and premiums of the draws with these indices at each probe, which is a measure and an amount."""
        targets, negligible, tail_columns, premium_columns = list[Target](), list[float](), list[int](), list[int]()
        for measure, amount in probes:
            at_level = self.request.targets[measure]
            of_probe = predictive.probe_targets(at_level, amount, self._is_tvar(measure))
            tail_columns.append(len(targets))
            targets += of_probe
            premium_columns.append(len(targets) - 1)
            negligible += predictive.negligible_sizes(at_level, amount)[: len(of_probe)]
        by_draw = values.of_draws(self._fitted, [self._draws[index] for index in indices], targets, negligible)
        return [
            ValuedDraw(
                draw=index,
                tails=tuple(found[column].figures.estimate for column in tail_columns),
                premiums=tuple(found[column].figures.estimate for column in premium_columns),
            )
            for index, found in zip(indices, by_draw, strict=True)
        ]

    def run(self, rng: np.random.Generator, batch: PosteriorBatch, basis: PosteriorSummary | None) -> PosteriorSummary:
        count = len(self._draws)
        if not batch.probes:
            group = range(batch.group, count, _GROUPS)
            return PosteriorSummary(draws=tuple(self._valued(group, with_band=batch.group in _FIRST_GROUPS)))
        first_of_worst = count - _WORST_DRAWS
        own_worst = range(first_of_worst + _FIRST_GROUPS.index(batch.group), count, len(_FIRST_GROUPS))
        chosen = [*range(batch.group, first_of_worst, _GROUPS), *own_worst]
        return PosteriorSummary(draws=tuple(self._probed(chosen, batch.probes)), probes=batch.probes)

    def _sample(self, summaries: Sequence[PosteriorSummary]) -> _Sample:
        valued = sorted((each for summary in summaries for each in summary.draws), key=lambda each: each.draw)
        return _Sample(valued, weights_of([self._draws[each.draw] for each in valued]))

    def _probes_by_measure(self, probed: Sequence[PosteriorSummary]) -> dict[int, list[Probe]]:
        """From the rounds of probes that are whole."""
        probes, round_size = defaultdict[int, list[Probe]](list), len(_FIRST_GROUPS)
        for first in range(0, len(probed) - round_size + 1, round_size):
            draws, weights = self._sample(probed[first : first + round_size])
            tails, premiums = np.array([each.tails for each in draws]), np.array([each.premiums for each in draws])
            for column, (measure, amount) in enumerate(probed[first].probes):
                tail, premium = (predictive.average(each[:, column], weights) for each in (tails, premiums))
                probes[measure].append(Probe(amount, tail, premium))
        return probes

    def _predictive_quantiles(
        self, sample: _Sample, probed: Sequence[PosteriorSummary]
    ) -> dict[int, PredictiveQuantile]:
        """By measure, for each VaR and each TVaR that is finite."""
        probes, amounts = self._probes_by_measure(probed), np.array([each.amounts for each in sample.draws])
        return {
            measure: PredictiveQuantile(target, amounts[:, measure], sample.weights, probes[measure])
            for measure, target in enumerate(self.request.targets)
            if target.question.is_var_or_tvar and not predictive.is_infinite(self._fitted, target)
        }

    def _predictive(self, measure: int, sample: _Sample, quantile: PredictiveQuantile | None) -> float | None:
        """The measure of the predictive distribution, or None if that is infinite."""
        fitted, target, weights = self._fitted, self.request.targets[measure], sample.weights
        estimates = np.array([each.measures[measure].estimate for each in sample.draws])
        if predictive.is_infinite(fitted, target) or predictive.rests_on_one_draw(fitted, target, estimates, weights):
            return None
        value = quantile.value(self._is_tvar(measure)) if quantile else math.nan
        if math.isnan(value):
            means = np.array([each.mean for each in sample.draws])
            value = predictive.from_averages(self.request.measures[measure].kind, estimates, means, weights)
        return value if value < values.AS_GOOD_AS_INFINITE else None

    def _uncertainties(
        self, sample: _Sample, quantiles: dict[int, PredictiveQuantile], shortfall: Caution | None
    ) -> tuple[ParameterUncertainty, ...]:
        figures = np.array([each.measures for each in sample.draws])
        return tuple(
            ParameterUncertainty(
                parameter_interval=values.interval(figures[:, measure], sample.weights, self.request.confidence),
                predictive=self._predictive(measure, sample, quantiles.get(measure)),
                shortfall=shortfall
                or (_ROUGH_DRAWS if values.are_rough(figures[:, measure], sample.weights) else None),
            )
            for measure in range(len(self.request.measures))
        )

    def _band(self, first_groups: Sequence[PosteriorSummary]) -> tuple[BandPoint, ...]:
        draws, weights = self._sample(first_groups)
        figures = np.array([each.band for each in draws])
        return tuple(
            BandPoint(
                probability=1 / period, interval=values.interval(figures[:, column], weights, self.request.confidence)
            )
            for column, period in enumerate(self._band_periods)
        )

    def review(self, summaries: Sequence[PosteriorSummary], planned: int) -> Review:
        if not planned:
            groups = [*_FIRST_GROUPS, *(group for group in range(_GROUPS) if group not in _FIRST_GROUPS)]
            batches = [PosteriorBatch(index=index, group=group, work=BATCH_WORK) for index, group in enumerate(groups)]
            return Review(done=False, batches=batches)
        valued, probed = summaries[:_GROUPS], summaries[_GROUPS:]
        is_late = sum(each.cpu_seconds for each in summaries) >= self.seconds_left() and len(valued) >= len(
            _FIRST_GROUPS
        )
        fraction = min(len(summaries) / (_GROUPS + 2 * len(_FIRST_GROUPS)), 0.99)  # as if for two rounds of probes
        if len(summaries) < planned and not is_late:
            return Review(False, fraction)

        sample = self._sample(valued)
        quantiles = self._predictive_quantiles(sample, probed)
        probes = tuple((measure, amount) for measure, each in quantiles.items() for amount in each.next_amounts())
        wants_probes = bool(probes) and len(probed) < _MAX_PROBE_ROUNDS * len(_FIRST_GROUPS)
        if wants_probes and not is_late:
            batches = [
                PosteriorBatch(index=index, group=group, probes=probes, work=BATCH_WORK)
                for index, group in enumerate(_FIRST_GROUPS, start=planned)
            ]
            return Review(False, fraction, batches)

        shortfall = _OUT_OF_TIME if wants_probes or len(valued) < _GROUPS else None
        if self._fit.output.effective_draws < _LEAST_EFFECTIVE_DRAWS:
            shortfall = _FEW_WEIGHTS
        spreads = self._uncertainties(sample, quantiles, shortfall)
        return Review(done=True, findings=Findings(spreads=spreads, band=self._band(valued[: len(_FIRST_GROUPS)])))
