"""The pilot run: it finds the event, fits the mixture to it, and lays a grid of thresholds over a VaR."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from bigjump.core.arrays import Floats, upper_score
from bigjump.losses.lines import IndependentLines
from bigjump.sampling.mixture.adaptation import defensive_mixture, mixture_of_clusters, with_refitted_proportions
from bigjump.sampling.mixture.chains import estimate_from_chains, r_hat_of_totals, run_chains
from bigjump.sampling.mixture.design_points import DesignPointSearch
from bigjump.sampling.mixture.draws import MixtureDraws, NormalMixture
from bigjump.sampling.mixture.lines import PortfolioSpace
from bigjump.sampling.mixture.problem import BELOW_ZERO, DriverProblem
from bigjump.sampling.records import Pilot
from bigjump.sampling.tilting.quantile import JUST_BELOW
from bigjump.schema.outcomes import UNDERFLOW

# The pilot's size. A larger pilot fits a better mixture, and delays the first estimate.
_TRIAL_SAMPLES = 512
_CHAINS = 256
_SWEEPS = 4
_MAX_ROUNDS = 6
_REFITS_PER_ROUND = 3

_GOOD_EFFICIENCY = 0.03
"""Fitting may stop once the effective sample size is this share of the draws."""
_CREDIBLE_EFFICIENCY = 0.003
"""With less, a trial's word that the probability underflows is not taken."""
_SETTLED_LOG_CHANGE = 1.5
"""A VaR's threshold has settled if a round changes the log of its tail probability by less than this."""
_MISSED_LOG_PROBABILITY = -1e4
"""A trial whose log probability is below this has in effect missed the event."""
_OVERFLOW = 1e240
"""A threshold from here on is reported as too large for floats."""
_TAIL_INDEX_MARGIN = 1.05
"""A moment whose order is within this factor of the tail index depends on a tail too far out to sample."""
_GRID_CELLS = 12
_GRID_STANDARD_ERRORS = 5
"""The evenly spaced thresholds reach this many standard errors to each side of the trial's VaR."""
_MIN_LOGIT_ERROR = 0.004
"""The least standard error assumed in the logit of the tail probability, so that the grid keeps a width."""
_OUTER_LOGIT_STEP = 1.5
"""The outermost thresholds are this much further out in that logit, in case the others miss the VaR."""
_MAX_LOGIT_STEP = 8
"""No threshold is further than this from the trial's VaR in that logit, however noisy the trial."""
_ATOM_LOG_JUMP = 1e-3
"""An amount is taken to be an atom if the log of the tail probability drops by more than this at it."""
_TIE_CORRECTION = 1.2e-11
"""A little more than `TIE`, the relative margin by which a total must pass a threshold to count as exceeding it."""
_MIN_TABLE_ERROR = 1e-6
"""Added to the measured relative error from the quantile tables, so that it is never 0."""
_YEARS_KEPT = 32
"""The number of years in the event that are kept as starts for chains on the claims."""
_MIN_DIVISOR_SHARE = 1e-3
"""A gap between two estimates is divided by no less than this share of the second, in case the first is 0."""
_UNDERFLOW_LOG_MARGIN = 3
"""A trial's log probability must be this far below that of `UNDERFLOW` before sampling is given up."""


class _TrialRun:
    """A small sample at one threshold, by which the pilot judges a mixture and refits it."""

    def __init__(self, rng: np.random.Generator, problem: DriverProblem, draws: MixtureDraws, threshold: float) -> None:
        """From importance sampling draws, estimate P(total > threshold), each payoff's mean there, and the efficiency.

        A payoff is a function of the total that the measure needs, such as its excess over the threshold. Every draw's
        estimates are divided by the estimated probability. So `tail_estimates` average 1, and `payoff_estimates`
        average E[payoff | total > threshold]. The efficiency is Kish's effective sample size per draw, mean² / mean
        square, of the sum of those estimates, each scaled to a mean of 1.
        """
        self.draws = draws
        self.threshold = threshold
        self.log_probability = draws.log_probability(threshold)
        on_grid = draws.estimates(rng, problem.payoffs, np.array([threshold]), self.log_probability)
        estimates = [each[:, 0] for each in on_grid]  # from (draws, 1), as there is one threshold
        self.tail_estimates, *self.payoff_estimates = estimates
        """Each draw's estimates as multiples of the estimated probability. Each array is (draws,)."""
        self.combined_estimates: Floats = np.sum([each / each.mean() for each in estimates if each.mean() > 0], axis=0)
        """The sum of each draw's estimates, each scaled to a mean of 1. The mixture is fitted to this."""
        self.efficiency = float(self.combined_estimates.mean() ** 2 / np.square(self.combined_estimates).mean())
        """The effective sample size, as a share of the draws."""


class _FittedMixture(NamedTuple):
    mixture: NormalMixture
    last_trial: _TrialRun


def _just_below(amount: float) -> float:
    """A threshold a little below the amount, so that the event includes any atom at the amount, even at 0."""
    return amount * JUST_BELOW if amount > 0 else BELOW_ZERO


def _refit_on_trials(
    rng: np.random.Generator, problem: DriverProblem, mixture: NormalMixture, defensive: NormalMixture, threshold: float
) -> _FittedMixture:
    """Draw a small sample from the importance sampling mixture and refit its proportions to it, a few times over.

    Each refit seeks less variance at the threshold, and leaves a fixed share with the safe mixture `defensive`. For a
    VaR or a TVaR, the threshold is just below each sample's own estimate of the VaR. Returns the mixture with the last
    sample, drawn before the last refit.
    """
    for _ in range(_REFITS_PER_ROUND):
        draws = mixture.draw(rng, problem.space, _TRIAL_SAMPLES)
        if problem.question.is_var_or_tvar:
            threshold = _just_below(float(draws.quantiles(np.array([problem.tail]))[0]))
        trial = _TrialRun(rng, problem, draws, threshold)
        mixture = with_refitted_proportions(mixture, defensive, draws, trial.combined_estimates)
    return _FittedMixture(mixture, trial)


def _fit_mixture(
    rng: np.random.Generator, problem: DriverProblem, search: DesignPointSearch, threshold: float
) -> _FittedMixture | None:
    """Fit a normal mixture to the event total > threshold, by adaptive importance sampling.

    Each round adds centres at the design points, which are the event's locally most likely points, and at clusters of
    the states of Gibbs chains in the event. It then refits the proportions on small trial samples. For a VaR, the
    threshold follows the latest estimate. Rounds stop once the effective sample size is good and the threshold settles.
    Returns the mixture with its last trial sample, or None if no design point is found.
    """
    space = problem.space
    payoff_power = max(problem.target.order, 1 if problem.payoffs else 0)
    fitted: _FittedMixture | None = None
    for _ in range(_MAX_ROUNDS):
        design = search.design_points(threshold, payoff_power)
        if not len(design.points):
            break
        defensive = defensive_mixture(space, design)
        if fitted is None or fitted.last_trial.log_probability < _MISSED_LOG_PROBABILITY:
            mixture = defensive
            starts = design.points[np.arange(_CHAINS) % len(design.points)]
        else:
            mixture = NormalMixture.average([defensive, fitted.mixture])
            trial = fitted.last_trial
            starts = trial.draws.resample_in_event(rng, trial.combined_estimates, threshold, _CHAINS)
        states = run_chains(rng, space, starts, threshold, _SWEEPS).reshape(-1, space.dimension)
        mixture = NormalMixture.average([mixture, mixture_of_clusters(rng, space, states)])
        fitted = _refit_on_trials(rng, problem, mixture, defensive, threshold)

        trial = fitted.last_trial
        has_settled = abs(trial.draws.log_probability(threshold) - trial.log_probability) < _SETTLED_LOG_CHANGE
        if trial.efficiency > _GOOD_EFFICIENCY and has_settled:
            break
        threshold = trial.threshold
    return fitted


def _grid_around_var(problem: DriverProblem, trial: _TrialRun) -> Floats:
    """The rising thresholds at which to estimate the tail probability, so as to bracket the VaR.

    `trial` is a small importance sample. Its `tail_estimates` are already divided by their mean p, so their standard
    error is a relative one, and that over 1 - p is the standard error of logit(p). Five amounts are the sample's
    quantiles at logit(1 - level) + 0, ± `near` (a few such errors) and ± `far` (in case `near` misses the VaR). The
    grid is evenly spaced between the near two, and has the far two as well. If any of the five is an atom, where the
    tail probability jumps, it gets a threshold on it and one just below it, so that the jump is bracketed.
    """
    # Steps are taken in the logit of the tail probability, which keeps it between 0 and 1.
    relative_error = float(trial.tail_estimates.std()) / math.sqrt(len(trial.tail_estimates))
    level = (1 - problem.tail) or problem.question.level  # a tail may have rounded to 1
    near = _GRID_STANDARD_ERRORS * max(relative_error / level, _MIN_LOGIT_ERROR)
    far = _OUTER_LOGIT_STEP + near
    logit_steps = np.clip(np.array([far, near, 0, -near, -far]), -_MAX_LOGIT_STEP, _MAX_LOGIT_STEP)
    amounts = trial.draws.quantiles(special.expit(special.logit(problem.tail) + logit_steps))

    just_below = np.array([_just_below(amount) for amount in amounts])
    log_jumps = trial.draws.log_summed_tails(just_below) - trial.draws.log_summed_tails(amounts)
    is_atom = (log_jumps > _ATOM_LOG_JUMP) | (amounts == 0)
    # A total must pass a threshold by a relative 1e-11, so an atom is found that much too low. Rounding restores it.
    rounded = [float(f"{amount * (1 + _TIE_CORRECTION):.11g}") for amount in amounts]
    amounts = np.where(is_atom, rounded, amounts)

    atoms = amounts[is_atom]
    far_below, near_below, _, near_above, far_above = amounts
    evenly_spaced = np.linspace(near_below, near_above, _GRID_CELLS + 1)
    below_zero = just_below[amounts == 0]
    return np.unique(np.concatenate([[far_below, far_above], atoms, atoms * JUST_BELOW, below_zero, evenly_spaced]))


def _table_errors(rng: np.random.Generator, problem: DriverProblem, trial: _TrialRun) -> Floats:
    """The relative error that the losses' quantile tables pass on to each estimate, (1 + payoffs,).

    Each line's or year's loss is interpolated in such a table, against its normal score. The estimates are of P(total >
    threshold), and then of the mean over that event of each payoff, such as the excess. The error is
    |high - low| / (2 min(low, high)), for the estimates with every loss as small, and as large, as the interpolation's
    error allows. Both use the same random numbers.
    """
    seed = rng.integers(2**63)
    grid = np.array([trial.threshold])
    sums = []
    for space in problem.space.with_extreme_tables():
        draws = replace(trial.draws, space=space)
        estimates = draws.estimates(np.random.default_rng(seed), problem.payoffs, grid, trial.log_probability)
        sums.append(np.sum(estimates, axis=(1, 2)))  # over draws and the one threshold
    low, high = sums
    smaller = np.maximum(np.minimum(low, high), _MIN_DIVISOR_SHARE * high + 1e-300)
    return np.asarray(np.abs(high - low) / smaller / 2 + _MIN_TABLE_ERROR)


def _shares_at_var(rng: np.random.Generator, trial: _TrialRun, grid: Floats) -> Floats:
    """Roughly each line's share of the total when the total is at the VaR, by importance sampling, (lines,).

    It is E[line; A] / E[total; A], where A is that the total lies between the ends of `grid`, which brackets the VaR.
    The shares are equal if the draws give no loss there.
    """
    weighted = trial.draws.weighted_totals(rng, grid[[0, -1]], trial.log_probability)
    # Both arrays are (draws, columns). Column 0 is the cell between the two ends, and the others lie above it.
    probabilities = weighted.weights[:, :1]
    total_moments = probabilities * weighted.totals[:, :1]
    line_moments = trial.draws.conditional_total.line_moments(probabilities, total_moments, run=len(probabilities))
    by_line = line_moments[0, :, 0]  # from (runs, lines, cells), as there is one run of all the draws and one cell
    if by_line.sum() > 0:
        return np.asarray(by_line / by_line.sum())
    return np.full(len(by_line), 1 / len(by_line))


def _ready_pilot(rng: np.random.Generator, problem: DriverProblem, mixture: NormalMixture, threshold: float) -> Pilot:
    """Round the fitted importance sampling mixture for storing, and measure with it what the main run needs.

    Fresh draws give these, of which all but the grid are stored with the mixture:

    - `probability` is P(total > threshold), and `payoff_means` has E[g | that event] for each function g of the total
      that the measure needs, such as the excess. The main run divides its samples by these.
    - `table_errors` has their relative errors from interpolating each loss in a table of its quantiles.
    - `shares_at_var` has each line's rough share of the total at the VaR, for an allocation.
    - `grid` has the thresholds to estimate at: several about a VaR, or else just the one.

    Gibbs chains given total > threshold start from those draws, and give the rest:

    - `r_hat` is the convergence diagnostic of their totals.
    - `chains_estimate` is Gudmundsson and Hult's second estimate of the probability, E[h] / E[h | event], for a
      statistic h that is 0 unless one line or year causes the event alone. `one_jump_mass` is E[h], which is known.
    - `years_in_event` has independent lines' totals in a few last states, to start chains on the claims from.
    - `scenario` has quantiles of the claim count, the total and the largest claim's share, given the event.
    """
    space = problem.space
    record = mixture.as_record()
    draws = NormalMixture.from_record(record, space).draw(rng, space, 2 * _TRIAL_SAMPLES)
    trial = _TrialRun(rng, problem, draws, threshold)
    probability = math.exp(trial.log_probability)
    grid = _grid_around_var(problem, trial) if problem.question.is_var_or_tvar else np.array([threshold])

    starts = draws.resample_in_event(rng, trial.tail_estimates, threshold, _CHAINS)
    states = run_chains(rng, space, starts, threshold, _SWEEPS)  # (sweeps, chains, drivers)
    measured: dict[str, object] = {
        "probability": probability,
        "payoff_means": tuple(max(float(each.mean()), 1e-300) for each in trial.payoff_estimates),
        "table_errors": tuple(_table_errors(rng, problem, trial)),
        "shares_at_var": tuple(_shares_at_var(rng, trial, grid)) if problem.target.allocate else (),
        "r_hat": r_hat_of_totals(space, states),
        "one_jump_mass": space.one_jump_scores(states[-1], threshold).mass,
        "chains_estimate": estimate_from_chains(space, states, threshold),
    }
    if isinstance(space, PortfolioSpace) and isinstance(problem.target.loss, IndependentLines):
        years = space.line_totals(states[-1, :: _CHAINS // _YEARS_KEPT])
        measured["years_in_event"] = tuple(tuple(year) for year in years.tolist())
    return Pilot(
        outcome="ready",
        threshold=max(threshold, 0),
        proposal=record.model_copy(update=measured),
        grid=tuple(grid.tolist()),
        scenario=space.scenario(states.reshape(-1, space.dimension), threshold),
        probability=probability,
    )


def run_pilot(rng: np.random.Generator, problem: DriverProblem, threshold: float) -> Pilot:
    """Fit an importance sampling mixture to the event total > threshold, or say in `outcome` why that cannot be done.

    For a VaR or a TVaR, `threshold` is a guess at the VaR. If it is 0, the first-order reliability method makes one.
    The outcome is `far_tail` if the moment needed is nearly infinite, `overflow` if the threshold is too large for
    floats, `underflow` if the probability is too small for them, and `event_not_found` if the event was missed but may
    not be that rare. Otherwise it is `ready`.
    """
    space = problem.space
    search = DesignPointSearch(rng, space)
    if problem.target.loss.tail_index() < _TAIL_INDEX_MARGIN * problem.target.order:
        return Pilot(outcome="far_tail", threshold=threshold)
    if problem.question.is_var_or_tvar:
        normal_score = float(upper_score(np.array(problem.tail)))
        threshold = _just_below(threshold or search.greatest_total_within(normal_score))

    fitted = _fit_mixture(rng, problem, search, threshold) if threshold < _OVERFLOW else None
    if threshold >= _OVERFLOW or (fitted and fitted.last_trial.threshold >= _OVERFLOW):
        return Pilot(outcome="overflow", threshold=0)
    if fitted is None or fitted.last_trial.log_probability < math.log(UNDERFLOW) - _UNDERFLOW_LOG_MARGIN:
        # Atoms make the total flat in places, where the search for design points can stall short of the event.
        is_credible = fitted.last_trial.efficiency > _CREDIBLE_EFFICIENCY if fitted else not space.has_atoms
        underflows = is_credible or space.tail_bound(threshold) < UNDERFLOW
        return Pilot(outcome="underflow" if underflows else "event_not_found", threshold=threshold)
    return _ready_pilot(rng, problem, fitted.mixture, fitted.last_trial.threshold)
