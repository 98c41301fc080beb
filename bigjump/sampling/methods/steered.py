"""`guided` for a total of unlike terms: the leading term is integrated out, and the chains steer the others."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bigjump.core.arrays import normal_quantile
from bigjump.sampling.diagnostics import split_evenly
from bigjump.sampling.methods.base import Finding, Method, check_agreement, compare
from bigjump.sampling.methods.curve import next_grid, read_value_at_risk
from bigjump.sampling.methods.witnessed import ADVICE, Witnessed
from bigjump.sampling.records import Batch, Chain, Moments, Pilot
from bigjump.sampling.steering.draws import GROUP
from bigjump.sampling.steering.pilot import run_pilot
from bigjump.sampling.steering.problem import SpaceProblem
from bigjump.sampling.steering.tallies import Readout, tally, width
from bigjump.sampling.unlike import claims_scenario

_MAX_PILOTS, _TRIAL_SAMPLES = 12, 4096


def pilot_with_claims(rng: np.random.Generator, problem: SpaceProblem, threshold: float) -> Pilot:
    """Independent lines are made of claims, so chains on those go on from the pilot's years to show them."""
    pilot = run_pilot(rng, problem, threshold)
    if not (pilot.steering and pilot.steering.starts and pilot.scenario):
        return pilot
    scenario = claims_scenario(
        rng, problem.target.model, pilot.threshold, pilot.probability, np.array(pilot.steering.starts)
    )
    return pilot.model_copy(
        update={"scenario": scenario and scenario.model_copy(update={"lines": pilot.scenario.lines})}
    )


class Steered(Method[SpaceProblem, Moments]):
    name = "guided"

    def next_pilot(self, problem: SpaceProblem, pilots: Sequence[Pilot], tallies: Sequence[Moments]) -> Batch | None:
        if not pilots:
            return Batch(threshold=0 if problem.question.at_level else problem.threshold)
        if not (tallies and problem.question.at_level) or problem.request.batches or len(pilots) >= _MAX_PILOTS:
            return None
        tails = Readout(problem, pilots[-1], tallies).tails
        reached = read_value_at_risk(problem, tails).relative_error
        if problem.target.allocate and reached and reached < (problem.request.relative_error or 0) / 3:
            return None  # only the lines need more samples, and a new grid would drop those so far
        return next_grid(problem, pilots[-1], tails)

    def run_pilot(self, rng: np.random.Generator, problem: SpaceProblem, batch: Batch, basis: Pilot | None) -> Pilot:
        if basis and batch.grid:
            return basis.model_copy(update={"grid": batch.grid})
        return pilot_with_claims(rng, problem, batch.threshold)

    def work(self, problem: SpaceProblem, pilot: Pilot | None) -> float:
        assert pilot and pilot.steering
        per_threshold = 12 * (1 + 2 * bool(problem.payoffs or problem.target.allocate))
        of_mixture = len(pilot.steering.centres) * (2 + len(pilot.steering.centres[0]) / 10)
        return GROUP * (problem.space.work + of_mixture + per_threshold * (len(pilot.grid) + 2) + width(problem, pilot))

    def sample(
        self, rng: np.random.Generator, problem: SpaceProblem, batch: Batch, pilot: Pilot | None
    ) -> list[Moments]:
        assert pilot
        return [tally(rng, problem, pilot, int(size)) for size in split_evenly(batch.samples, batch.parts)]

    def read(self, problem: SpaceProblem, pilot: Pilot | None, tallies: Sequence[Moments]) -> Finding:
        assert pilot
        return Readout(problem, pilot, tallies).finding()

    def cross_checked(self, problem: SpaceProblem, pilot: Pilot | None, finding: Finding) -> Finding:
        if problem.measure.kind != "tail_probability" or not (pilot and pilot.steering and pilot.steering.by_chains):
            return finding
        (estimate, error), z = pilot.steering.by_chains, normal_quantile(problem.request.confidence)
        by_chains = Finding(estimate, error, (estimate - z * error, estimate + z * error))
        # The chains start from a few hundred of the pilot's draws, so their mix of routes is a little off.
        check = compare(finding, by_chains, "gibbs", tolerance=5 / z, slack=0.15)
        disagreement = check_agreement(check, "Try another seed.")
        return replace(finding, cross_check=check, failures=finding.failures + disagreement)


class SteeredWitnessed(Method[SpaceProblem, Chain]):
    """The paper's method for such a total. Some steered samples check it, as guided ones do for one sum."""

    name = "gibbs"
    patience = Witnessed.patience

    def next_pilot(self, problem: SpaceProblem, pilots: Sequence[Pilot], tallies: Sequence[Chain]) -> Batch | None:
        return None if pilots else Batch(threshold=problem.threshold)

    def run_pilot(self, rng: np.random.Generator, problem: SpaceProblem, batch: Batch, basis: Pilot | None) -> Pilot:
        pilot = pilot_with_claims(rng, problem, batch.threshold)
        return (
            pilot.model_copy(update={"trial": tally(rng, problem, pilot, _TRIAL_SAMPLES)}) if pilot.steering else pilot
        )

    def cross_checked(self, problem: SpaceProblem, pilot: Pilot | None, finding: Finding) -> Finding:
        assert pilot and pilot.trial
        tolerance = 4 / normal_quantile(problem.request.confidence)
        check = compare(finding, Readout(problem, pilot, [pilot.trial]).finding(), "guided", tolerance)
        return replace(finding, cross_check=check, failures=finding.failures + check_agreement(check, ADVICE))
