"""The densities of many scaled beta laws, summed at the Chebyshev nodes of panels in the logarithm of the loss."""

import math
from typing import NamedTuple

from bigjump.core.arrays import Flags, Floats, Ints
from bigjump.core.exponential import exp
from bigjump.core.jit import inline, kernel
from bigjump.distributions.kernels.logarithm import log_ratio

_ERROR_MARGIN = 4.0
"""Multiplies the last two Chebyshev coefficients, to allow for all those that the polynomial leaves out."""
_WIDEST_PANEL = 8
"""In a component's standard deviations. In a wider panel its peak might fall between the nodes."""
_LOG_OF_ZERO = -1e4


class BetaComponents(NamedTuple):
    """The components of a mixture. Each is a loss Y = exposure · Beta(shape1, shape2).

    Each field has shape (components,).
    """

    weights: Floats
    """The probability of each beta law in the mixture. The weights add up to 1."""
    means: Floats
    exposures: Floats
    shapes1: Floats
    shapes2: Floats
    log_densities_at_mean: Floats
    """The logarithm of the weight times the density of ln Y, where Y is at its mean."""
    modes: Floats
    """The value of Y at which the density of ln Y peaks."""
    log_spreads: Floats
    """Roughly the standard deviation of ln Y."""


class LogPanels(NamedTuple):
    """Panels of the loss, whose Chebyshev nodes are spaced in its logarithm."""

    starts: Floats
    """Shape (panels,)."""
    ends: Floats
    """Shape (panels,)."""
    offsets: Floats
    """Shape (panels, nodes): node - start. The nodes themselves would be rounded too coarsely next to an exposure."""
    log_offsets: Floats
    """Shape (panels, nodes): ln(node / start)."""
    negligible_errors: Floats
    """Shape (panels,): an error in one component's probability on the panel that is too small to matter."""


class DensitySums(NamedTuple):
    """The sum over some components of the weighted density of ln Y."""

    values: Floats
    """Shape (panels, nodes)."""
    errors: Floats
    """Shape (panels,): the error in the probability that the polynomial through the values gives to the panel."""


class ComponentsOnPanels(NamedTuple):
    """Pairs of a panel's index and a component's index. Each field has shape (pairs,)."""

    panels: Ints
    components: Ints


@inline
def _densities_at_nodes(betas: BetaComponents, component: int, panels: LogPanels, panel: int, out: Floats) -> None:
    """Write one beta component's weighted density of ln Y at a panel's nodes to `out`.

    The density is proportional to y^shape1 (exposure - y)^(shape2 - 1). It is worked out relative to its value at the
    mean, so that large shapes lose no digits.
    """
    mean, exposure = betas.means[component], betas.exposures[component]
    shape1, shape2 = betas.shapes1[component], betas.shapes2[component]
    start, offsets, log_offsets = panels.starts[panel], panels.offsets[panel], panels.log_offsets[panel]
    mean_to_exposure = exposure - mean
    log_factor_at_start = betas.log_densities_at_mean[component] + shape1 * log_ratio(start, mean, start - mean)
    for node in range(len(out)):
        node_to_exposure = (exposure - start) - offsets[node]
        node_to_mean = (mean - start) - offsets[node]
        log_falling_factor = (shape2 - 1) * log_ratio(node_to_exposure, mean_to_exposure, node_to_mean)
        log_density = log_factor_at_start + shape1 * log_offsets[node] + log_falling_factor
        # Choosing last, and not branching first, lets the compiler vectorise the loop.
        out[node] = exp(max(log_density, _LOG_OF_ZERO) if node_to_exposure > 0 else _LOG_OF_ZERO)


@inline
def _hidden_probability(betas: BetaComponents, component: int, start: float, end: float, log_width: float) -> float:
    """An upper bound on a beta component's weighted probability in a panel whose nodes might miss it, and otherwise 0.

    Nodes might miss a peak that is much narrower than the panel, or a singularity at the exposure, which the density
    or its slope has if shape2 < 2.
    """
    weight, mean, exposure = betas.weights[component], betas.means[component], betas.exposures[component]
    shape2 = betas.shapes2[component]
    if start <= betas.modes[component] <= end and log_width > _WIDEST_PANEL * betas.log_spreads[component]:
        return float(weight)
    if end < exposure or shape2 >= 2:
        return 0.0
    # From the start to the exposure, y^(shape1 - 1) is at most its value at one end, and the other factor of the
    # density of Y has an integral in closed form.
    power = betas.shapes1[component] - 1
    mean_to_exposure = exposure - mean
    log_greatest_power = max(power * math.log(start / mean), power * math.log(exposure / mean))
    log_share_left = math.log((exposure - start) / mean_to_exposure)
    log_integral = shape2 * log_share_left + math.log(mean_to_exposure / mean / shape2)
    log_bound = betas.log_densities_at_mean[component] + log_greatest_power + log_integral
    return float(min(math.exp(min(log_bound, 0.0)), weight))


@inline
def _chebyshev_tail(values: Floats, to_last_coefficients: Floats) -> float:
    """The sum of the sizes of the last two Chebyshev coefficients of the polynomial through values at the nodes."""
    next_to_last = 0.0
    last = 0.0
    for node in range(len(values)):
        next_to_last += to_last_coefficients[0, node] * values[node]
        last += to_last_coefficients[1, node] * values[node]
    return abs(next_to_last) + abs(last)


@kernel
def add_densities(
    betas: BetaComponents,
    panels: LogPanels,
    pairs: ComponentsOnPanels,
    to_last_coefficients: Floats,
    tolerance: float,
    resolved: DensitySums,
    unresolved: DensitySums,
    is_unresolved: Flags,
    scratch: Floats,
) -> None:
    """For each pair, add the component's density at the panel's nodes, and its error, to one of two sums.

    The component goes to `resolved` if the polynomial through the nodes fits it: if the error is negligible, or within
    `tolerance` relative to the density at the panel's end. Otherwise it goes to `unresolved`, and `is_unresolved`, of
    shape (pairs,), says so. A component that the nodes might miss adds only an error, which bounds all its probability.

    `to_last_coefficients`, of shape (2, nodes), gives the last two Chebyshev coefficients from values at the nodes.
    `scratch` has shape (nodes,).
    """
    for pair in range(len(pairs.panels)):
        panel, component = pairs.panels[pair], pairs.components[pair]
        start, end, log_width = panels.starts[panel], panels.ends[panel], panels.log_offsets[panel, -1]
        if betas.exposures[component] <= start:
            is_unresolved[pair] = False
            continue
        negligible_error = panels.negligible_errors[panel]
        hidden = _hidden_probability(betas, component, start, end, log_width)
        if hidden:
            is_unresolved[pair] = hidden > negligible_error
            sums = unresolved if is_unresolved[pair] else resolved
            sums.errors[panel] += hidden
            continue
        _densities_at_nodes(betas, component, panels, panel, scratch)
        error = _ERROR_MARGIN * log_width * _chebyshev_tail(scratch, to_last_coefficients)
        is_unresolved[pair] = error > max(negligible_error, tolerance * log_width * scratch[-1])
        sums = unresolved if is_unresolved[pair] else resolved
        sums.errors[panel] += error
        values = sums.values[panel]
        for node in range(len(scratch)):
            values[node] += scratch[node]
