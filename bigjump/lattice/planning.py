"""Choosing a lattice's step, cap, floor, tilt and window from Chernoff's bounds."""

import math
from bisect import bisect_left
from functools import reduce
from itertools import product
from typing import NamedTuple

import numpy as np

from bigjump.core.arrays import EPSILON, Floats
from bigjump.lattice.bands import Band, split_by_largest_claim
from bigjump.lattice.chernoff import NEGATIVE_TILTS, TILT_GRID, UNDERFLOW_EXPONENT, ChernoffBounds, ExponentialBound
from bigjump.lattice.kernels.bounds import least_cap
from bigjump.lattice.plan import Goal, LatticePlan, Window
from bigjump.lattice.prepared import PreparedSum
from bigjump.losses.random_sum import TIE

CAP_MARGIN = 11
"""The steps between the threshold and the cap, so that interpolation there never meets the capped claims."""
_LOG_NEGLIGIBLE = 45.0
"""A relative error of exp(-this) is nothing beside rounding."""

# These are tuned. A finer first step costs points where it was not needed, and a coarser one costs more halvings.
_STEP_TIMES_TILT = 0.4
_LEAST_STEPS_TO_THRESHOLD = 24
_LEAST_WINDOW_POINTS = 96
_LOG_SAFETY_AT_FULL_STEP = 4
"""Beyond this logarithm of the goal's safety factor, the first step shrinks in inverse proportion to it."""
_LEAST_LOG_GAIN_FROM_CAP = 1.0
"""Claims are capped below the threshold only if that might tighten Chernoff's bounds by the exponential of this."""
_CAP_WORTH_NEW_BOUNDS = 0.9
"""Chernoff's bounds are found again only if the cap can be lowered to under this share of itself."""

# Errors are planned relative to Chernoff's bound, which overstates the probability. These are the logarithms of tuned
# allowances for that. Larger ones lengthen the window, and smaller ones more often need a second plan.
_ROUNDING_ALLOWANCE = 13
_WRAP_ALLOWANCE = 11
_CAP_ALLOWANCE = 5
_CLAIM_ALLOWANCE = 5
_MAX_SHARING_ALLOWANCE = 24
_LEAST_EXPONENT_RANGE = 2.5
"""Tilts whose exponent is within this of the best are always allowed, so that the window is never very long."""
_CLAIMS_PER_EPSILON = 10
"""In planning, this many claims are taken to add one machine epsilon to the FFT's relative error."""

_ABSURD_SIZE = 1 << 40
_FAST_SIZES: list[int] = sorted(2**i * 3**j * 5**k for i, j, k in product(range(41), range(7), range(5)))
"""Sizes with no prime factor above 5, for which an FFT is fast. From a few hundred on, they are under 7% apart."""
_BOUND_TILTS = 2.0 ** np.arange(-26, 44, 0.5)
"""In units of 1 over the cap, tilts of every scale that could give the best bound on a VaR."""


class _Caps(NamedTuple):
    """Amounts at which a claim, together with the other claims, takes the total over the threshold."""

    usual: float
    """A claim this large does so with a probability of at least 1 - 1/e."""
    sure: float
    """A claim this large fails to do so with a probability of about exp(log_failure) at most."""
    log_failure: float = -math.inf


def _rough_mean(bounds: ChernoffBounds) -> float:
    """Roughly the mean of the capped total, as K(θ) / θ at the gentlest negative tilt θ of a grid of every scale.

    `bounds` holds K(θ) - θx, for the total's cumulant generating function K and the threshold x.
    """
    gentlest = NEGATIVE_TILTS.stop - 1
    return bounds.exponents.item(gentlest) / bounds.tilts.item(gentlest) + bounds.threshold


def _lowered_caps(prepared: PreparedSum, goal: Goal, bounds: ChernoffBounds, log_mgfs: list[Floats]) -> _Caps:
    """How far below the threshold the claims can be capped, given what the other claims add to the total S.

    Capping at c changes P(S > threshold) only if the other claims add less than threshold - c. With K their cumulant
    generating function, Chernoff's bound on that is exp(K(θ) - θ (threshold - c)) for θ < 0. It is solved for the least
    c that makes it 1/e (`usual`), and for the least that makes it small beside the goal's error (`sure`). `log_mgfs`
    has the log moment generating function of each random sum's claim, at `bounds.tilts`.
    """
    plain_cap = min(goal.threshold, prepared.claims_end)
    expected_claims = prepared.total.expected
    # A cap that is lower by d tightens the bounds by about exp(θd), and d is at most about the mean of the others.
    if expected_claims <= 1 or bounds.steepest_tilt() * _rough_mean(bounds) < _LEAST_LOG_GAIN_FROM_CAP:
        return _Caps(plain_cap, plain_cap)
    tilts = bounds.tilts[NEGATIVE_TILTS]
    log_mgfs = [log_mgf[NEGATIVE_TILTS] for log_mgf in log_mgfs]
    least_log_mgf = reduce(np.minimum, log_mgfs)

    # Given one claim of a random sum, the mgf of all other claims is ∂M/∂m over that sum's expected count, where M is
    # the total's mgf and m the claim's. The random sum that makes it greatest is taken.
    by_part = zip(prepared.log_mgf_derivatives(log_mgfs), prepared.counts, strict=True)
    others_cgf = reduce(np.maximum, [derivative - math.log(count.expected()) for derivative, count in by_part])
    # The others are capped too. Counting exp(3) times as many keeps the rise in their cgf under about exp(-3).
    log_claims = math.log1p(expected_claims) + 3
    # For a lower tail, the probability of falling short must be small beside that tail itself.
    log_rarity = goal.log_safety - bounds.least_exponent(lower_tail=True) if goal.lower_tail else 0.0

    usual = least_cap(goal.threshold, tilts, others_cgf, least_log_mgf, log_claims, 1 + log_rarity)
    if not usual < plain_cap:
        return _Caps(plain_cap, plain_cap)
    capped_claims = sum(claim.part.expected * claim.rough_tail(usual) for claim in prepared.claims)
    log_odds = _CAP_ALLOWANCE - math.log(goal.error) + math.log1p(capped_claims) + log_rarity
    sure = least_cap(goal.threshold, tilts, others_cgf, least_log_mgf, log_claims, log_odds)
    log_failure = 1 - log_odds  # with a factor of e to spare
    return _Caps(usual, sure, log_failure) if sure < plain_cap else _Caps(usual, plain_cap)


def window_size(points: float) -> int:
    """The least size of at least `points` for which the real FFT is fast. An absurd size is held at 2⁴⁰."""
    return _FAST_SIZES[bisect_left(_FAST_SIZES, min(points, _ABSURD_SIZE))]


class Planner:
    """Plans lattices for one goal, from Chernoff's bounds on the total of the capped claims."""

    def __init__(self, prepared: PreparedSum, goal: Goal) -> None:
        """Find Chernoff's bounds at the goal's threshold on a wide grid of tilts, and how low claims can be capped.

        A cap at the threshold leaves the tail there unchanged, and makes every moment generating function finite.
        """
        self._prepared = prepared
        self._goal = goal
        tilts = TILT_GRID / goal.threshold
        plain_cap = min(goal.threshold, prepared.claims_end)
        log_mgfs = prepared.log_mgfs(tilts, plain_cap)
        self._bounds = ChernoffBounds(goal.threshold, tilts, prepared.cgf(log_mgfs) - tilts * goal.threshold)
        self._caps = _lowered_caps(prepared, goal, self._bounds, log_mgfs)
        if self._caps.sure < _CAP_WORTH_NEW_BOUNDS * plain_cap:
            self._bounds = ChernoffBounds(goal.threshold, tilts, self._exponents(tilts, self._caps.sure))

    def _exponents(self, tilts: Floats, cap: float) -> Floats:
        """K(θ) - θ · threshold at each tilt θ, where K is the cumulant generating function of capped claims' total."""
        return self._prepared.cgf(self._prepared.log_mgfs(tilts, cap)) - tilts * self._goal.threshold

    def decisive_bound(self) -> ExponentialBound | None:
        """Chernoff's bound, if it leaves a lattice nothing to find: the wanted tail underflows, or rounds to 1."""
        underflows = self._bounds.least_exponent() < UNDERFLOW_EXPONENT
        negligible = UNDERFLOW_EXPONENT if self._goal.lower_tail else -_LOG_NEGLIGIBLE
        is_certain = self._bounds.least_exponent(lower_tail=True) < negligible
        return self._bounds.tightest() if underflows or is_certain else None

    def first_step(self) -> float:
        """A first lattice step that resolves the tail near the threshold.

        The tail varies there on a scale of 1/θ, where θ is the steepest tilt whose Chernoff bound is near the best.
        """
        threshold = self._goal.threshold
        tilt = self._bounds.steepest_tilt() or 1 / threshold
        step = min(_STEP_TIMES_TILT / tilt, threshold / _LEAST_STEPS_TO_THRESHOLD)
        # Claims are capped some steps above the threshold, and each loosens the bound by exp(tilt · step). So a goal
        # that asks for a larger safety factor on its error needs a shorter step.
        return step / max(self._goal.log_safety / _LOG_SAFETY_AT_FULL_STEP, 1)

    def plan(self, step: float, cap_margin: int, least_size: int = 1) -> LatticePlan:
        """The lattice with the shortest tilted FFTs that keep rounding and wrap-around within the goal's error.

        Both errors are judged by Chernoff's bounds. Usually one FFT serves. If the goal allows, the outcomes are split
        into bands by their largest claim, each with its own tilt and window (the range of amounts that its FFT covers).
        Claims are capped `cap_margin` steps above where they must be. The step is halved until the longest window has
        at least half of `least_size` points.
        """
        goal = self._goal
        cap = self._cap(step, cap_margin)
        least_claim = self._least_claim(step, cap)
        bounds = self._bounds.refined(lambda tilts: self._exponents(tilts, cap), goal.lower_tail)
        bands = [Band(0.0, math.inf, bounds)]
        if goal.allows_bands and len(split := split_by_largest_claim(self._prepared, goal.threshold, cap, step)) > 1:
            bands = split

        log_tail_bound = max(band.bounds.least_exponent(goal.lower_tail) for band in bands)
        max_exponent = self._max_exponent(log_tail_bound)
        log_wrap = self._log_allowed_wrap(log_tail_bound)
        # A band that is less likely than the allowed wrap-around needs no window. Its bound goes into the error.
        negligible = [band for band in bands if band.bounds.least_exponent(goal.lower_tail) < log_wrap]
        bands = [band for band in bands if band.bounds.least_exponent(goal.lower_tail) >= log_wrap]
        error_bounds = [band.bounds.tightest() for band in negligible] + self._capping_error(cap)

        best_tilt = bounds.tightest().tilt
        claim_error = max(claim.fit_error(best_tilt, cap) for claim in self._prepared.claims)
        # A negative tilt finds the upper tail as 1 - P(S ≤ x), in which the claims' relative error is an absolute one.
        needs_positive_tilt = best_tilt > 0 and claim_error > goal.error * math.exp(log_tail_bound - _CLAIM_ALLOWANCE)
        least_length = _LEAST_WINDOW_POINTS * step
        choices = []
        for band in bands:
            choice = band.bounds.shortest_window(max_exponent, log_wrap, least_length)
            if choice.tilt < 0:  # which has errors of its own, so the choice is made again with those allowed for
                losses = self._log_losses_by_tilt(band.bounds, least_claim, cap)
                if needs_positive_tilt and not goal.lower_tail:
                    losses = np.where(band.bounds.tilts < 0, np.inf, 0.0)
                choice = band.bounds.shortest_window(max_exponent - losses, log_wrap, least_length)
            choices.append(choice)
        while max(choice.length for choice in choices) < step * least_size / 2:
            step /= 2

        windows = []
        for band, choice in zip(bands, choices, strict=True):
            size = window_size(choice.length / step)
            windows.append(Window(band.low, band.high, choice.tilt, size))
            error_bounds += band.bounds.wrap_around(choice, size * step)
        has_one_tilt = len(bands) == 1 and not bands[0].low
        floor = self._floor(windows[0].tilt if has_one_tilt else 0.0, cap, step)
        return LatticePlan(
            threshold=goal.threshold,
            step=step,
            floor=max(floor, least_claim),
            cap=cap,
            least_claim=least_claim,
            windows=tuple(windows),
            error_bounds=tuple(error_bounds),
            claim_error=claim_error,
        )

    def _cap(self, step: float, margin: int) -> float:
        """The lattice point to which larger claims are moved down, or the largest claim if that is no greater.

        It lies at least `margin` steps above a claim that usually takes the total over the threshold. It also lies
        above one that is all but sure to, by that margin or two steps, whichever is less.
        """
        cap = max(self._caps.sure + min(margin, 2) * step, self._caps.usual + margin * step)
        cap = math.ceil(cap / step) * step
        # A cap that rounding left just under the largest claim would add that sliver to every stop-loss premium.
        largest_claim = self._prepared.claims_end
        largest_within_rounding = largest_claim * (1 - TIE)
        return largest_claim if cap >= largest_within_rounding else cap

    def _capping_error(self, cap: float) -> list[ExponentialBound]:
        """A bound on the probability that capping claims takes the total below the threshold. Empty if it cannot.

        It is the expected number of capped claims, times the probability that one falls short with the other claims.
        """
        failure = math.exp(self._caps.log_failure)
        if not failure:
            return []
        capped_claims = sum(claim.part.expected * claim.chance_of_capping(cap) for claim in self._prepared.claims)
        return [ExponentialBound(0.0, math.log(failure * capped_claims + 1e-320))]  # 1e-320 avoids ln 0

    def _least_claim(self, step: float, cap: float) -> float:
        """A lattice point below every possible claim, from which the discretised claim can start.

        It is 0 unless the total is a single random sum, and a later start either keeps the digits of P(S ≤ x) or halves
        the range up to `cap`.
        """
        parts = self._prepared.total.parts
        least = parts[0].claim.support()[0] if len(parts) == 1 else 0.0
        if self._goal.lower_tail or least > cap / 2:
            return max(math.floor(least / step) - 1, 0) * step
        return 0.0

    def _max_exponent(self, log_tail_bound: float) -> float:
        """The greatest logarithm of Chernoff's bound at a tilt for which an FFT's rounding meets the goal's error.

        The rounding error at a tilt is about the machine epsilon times the bound at that tilt. So that bound may exceed
        the best, exp(log_tail_bound), by the factor error / epsilon, less allowances for the number of claims and for
        the best bound's overstating the tail.
        """
        goal = self._goal
        # Each claim that moves the total by a step or more adds rounding of its own. A step is of the order of 1/tilt.
        claims_that_count = min(self._prepared.total.expected, self._bounds.steepest_tilt() * goal.threshold)
        log_spare_precision = math.log(goal.error / EPSILON / (1 + claims_that_count / _CLAIMS_PER_EPSILON))
        return log_tail_bound + max(log_spare_precision - _ROUNDING_ALLOWANCE - goal.log_safety, _LEAST_EXPONENT_RANGE)

    def _log_losses_by_tilt(self, bounds: ChernoffBounds, least_claim: float, cap: float) -> Floats:
        """At each tilt of `bounds`, the logarithm of the factor by which it magnifies the rounding of the claims.

        A negative tilt θ weights small claims Y, whose probabilities are differences of a survival function near 1. It
        magnifies their rounding by exp(θ · least_claim) / E[exp(θY)]. A positive tilt loses nothing in this way.
        """
        least_log_mgf = reduce(np.minimum, self._prepared.log_mgfs(bounds.tilts, cap))
        log_magnification = bounds.tilts * least_claim - least_log_mgf
        return np.where(bounds.tilts < 0, np.maximum(log_magnification, 0), 0.0)

    def _log_allowed_wrap(self, log_tail_bound: float) -> float:
        """The logarithm of the probability that may wrap around the FFT's range on to the threshold.

        It is Chernoff's bound on the tail, exp(log_tail_bound), times the goal's relative error, less allowances for
        the bound's overstating the tail.
        """
        goal = self._goal
        log_wrap = log_tail_bound - min(_WRAP_ALLOWANCE + goal.log_safety - math.log(goal.error), _LOG_NEGLIGIBLE)
        if goal.is_shared:  # the lattice also serves lower amounts, on to which more wraps from above
            log_wrap -= min(self._bounds.steepest_tilt() * goal.threshold, _MAX_SHARING_ALLOWANCE)
        return log_wrap

    def _floor(self, tilt: float, cap: float, step: float) -> float:
        """The lattice point below which claims are dropped, as too rare under the exponential tilt to matter.

        It is 0 unless the total is a single random sum, and dropping them at least halves the range up to `cap`.
        """
        if len(self._prepared.claims) > 1:
            return 0.0
        [claim] = self._prepared.claims
        floor = claim.start
        is_steep = tilt * cap > 4 * _LOG_NEGLIGIBLE  # tuned: only a steep tilt can rule out half of the range
        if is_steep:
            # Under the tilt, a claim is below y with a probability of at most exp(tilt · y) / mgf. Over all the claims
            # that must be negligible, with a factor of exp(log_spare) to spare because the mgf is rough.
            log_spare = 10
            log_mgf = claim.log_mgf(np.array([tilt]), cap)
            other_claims = float(claim.part.count.mean_others(log_mgf)[0])
            floor = max(floor, (float(log_mgf[0]) - _LOG_NEGLIGIBLE - math.log1p(other_claims) - log_spare) / tilt)
        if floor > cap / 2 + step:
            return (math.floor(min(floor, cap) / step) - 1) * step
        return 0.0


def var_upper_bound(prepared: PreparedSum, tail: float) -> float:
    """An amount that the total exceeds with a probability of at most `tail`, and that is not many times the VaR.

    Up to 80% of that probability goes to some claim's exceeding a cap. Chernoff's bound on the total of the capped
    claims is then solved for the amount that has the rest.
    """
    share_for_large_claims, least_share_for_total = 0.8, 0.1
    tail_per_part = share_for_large_claims * tail / len(prepared.claims)
    cap = max(claim.rough_upper_quantile(tail_per_part / max(claim.part.expected, 1e-300)) for claim in prepared.claims)
    remaining_tail = max(tail - prepared.total.any_claim_exceeds([cap])[0], least_share_for_total * tail)
    tilts = _BOUND_TILTS / cap
    cgf = prepared.cgf(prepared.log_mgfs(tilts, cap))
    log_slack = 0.5  # since the cgf is rough
    amounts = (cgf - math.log(remaining_tail) + log_slack) / tilts
    return float(amounts.min())
