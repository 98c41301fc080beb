"""The quick normal tail, table lookup and root finder in `core`, against mpmath and plain slow versions."""

import math

import mpmath
import numpy as np
import pytest

from bigjump.core import polylines
from bigjump.core.normal import log_upper_tail, score_of_log_tail
from bigjump.core.roots import first_crossings
from tests.seeds import generator


def true_log_tail(z):
    with mpmath.workdps(40):
        return float(mpmath.log(mpmath.ncdf(-z)) if z > 0 else mpmath.log1p(-mpmath.ncdf(z)))


def test_the_normal_tail_and_its_inverse_keep_their_digits_in_both_tails():
    scores = np.concatenate([np.linspace(-37, 45, 165), np.linspace(-1, 1, 41), np.geomspace(45, 1e14, 40)])
    log_tails = np.array([true_log_tail(z) for z in scores.tolist()])
    assert log_upper_tail(scores) == pytest.approx(log_tails, rel=1e-12, abs=0)
    assert score_of_log_tail(log_tails) == pytest.approx(scores, rel=1e-13, abs=1e-13)


def test_the_normal_tail_and_its_inverse_at_their_ends():
    assert log_upper_tail(np.array([[-math.inf, -1e9, math.inf]])).tolist() == [[0, 0, -math.inf]]
    assert score_of_log_tail(np.array([[0, -math.inf]])).tolist() == [[-math.inf, math.inf]]


def awkward_table(rng, points):
    """A polyline with crowds of points, wide gaps, jumps, flat stretches and remote ends."""
    steps = np.exp(rng.normal(0, 4, (2, points))) * (rng.random((2, points)) < 0.8)
    x, y = steps.cumsum(axis=1) - rng.exponential(10, (2, 1))
    y[0] -= 1e6
    y[-1] += 1e6
    return polylines.BoundedTable(x, y, y, y)


def by_plain_search(known, wanted, value):
    end = known.searchsorted(value, side="right")
    if end in (0, len(known)):
        return wanted[min(end, len(known) - 1)]
    return wanted[end - 1] + (wanted[end] - wanted[end - 1]) * (value - known[end - 1]) / (known[end] - known[end - 1])


@pytest.mark.parametrize("axis", [polylines.X_AXIS, polylines.Y_AXIS])
def test_the_guide_tables_find_the_segment_that_a_plain_search_does(axis):
    rng = generator()
    tables = [awkward_table(rng, points) for points in (1, 2, 3, 4, 700, 30)]
    lines = polylines.pack(tables)
    for index, table in enumerate(tables):
        known, wanted = table[axis], table[1 - axis]
        beside = [np.nextafter(known, -math.inf), np.nextafter(known, math.inf)]
        values = np.concatenate([known, *beside, (known[1:] + known[:-1]) / 2, [-math.inf, math.inf]])
        expected = [by_plain_search(known, wanted, value) for value in values]
        np.testing.assert_allclose(polylines.interpolate(lines, axis, values, index), expected, rtol=1e-14, atol=1e-9)


@pytest.mark.parametrize("shape", [(), (1,), (4,), (3, 1), (3, 4)])
def test_the_lines_are_broadcast_to_the_values(shape):
    rng = generator()
    tables = [awkward_table(rng, 20) for _ in range(5)]
    values, indices = rng.uniform(0, 50, (4, 3)).T, rng.integers(5, size=shape)
    expected = [np.interp(value, *tables[index][:2]) for value, index in np.broadcast(values, indices)]
    found = polylines.interpolate(polylines.pack(tables), polylines.X_AXIS, values, indices)
    assert found == pytest.approx(np.reshape(expected, (3, 4)))


@pytest.mark.parametrize("scale", [1e-200, 1, 3e150])
def test_a_smooth_crossing_takes_few_evaluations(scale):
    asked = []

    def log_lomax_tail(x):
        asked.append(x)
        return -2.5 * math.log1p(x / scale)

    tails = np.array([0.5, 0.01, 0.009, 1e-30])
    roots = first_crossings(log_lomax_tail, np.log(tails), scale, 1e260)
    assert roots == pytest.approx(scale * (tails ** (-1 / 2.5) - 1), rel=2e-13, abs=0)
    assert len(asked) < 16 * len(tails)


@pytest.mark.parametrize("guess", [0, 1e-30, 1.7, 5, 1e4, 1e9, math.inf])
def test_a_crossing_is_at_the_far_side_of_a_jump_and_the_start_of_a_flat_stretch(guess):
    def falling(x):
        return 10 - min(x, 3) - 2 * (x >= 1.7) - (x >= 1e5)

    levels, expected = np.transpose([(11, 0), (10, 0), (8, 1.7), (6.4, 1.7), (5, 3), (4.5, 1e5), (4, 1e5), (3, 1e9)])
    roots = first_crossings(falling, levels, guess, 1e9)
    assert np.all((expected <= roots) & (roots <= expected * (1 + 2e-13)))
