"""The densities of a normal mixture's components, from which its draws' likelihood ratios follow."""

import numpy as np

from bigjump.core.arrays import Floats, Ints
from bigjump.core.exponential import exp
from bigjump.core.jit import kernel


@kernel
def scaled_density_ratios(
    drivers: Floats, terms: Ints, centres: Floats, log_factors: Floats, log_scales: Floats, ratios: Floats
) -> None:
    """Work out exp(z·c + log_factors[c, the draw's term]) for each draw z and each centre c of a normal mixture.

    The results are written as ratios[centre, draw] × exp(log_scales[draw]), where a draw's greatest ratio is 1.
    `drivers` is (drivers, draws) and `centres` is (centres, drivers). The inner loops run over draws, to be vectorised.
    """
    draws = len(terms)
    for centre in range(len(centres)):
        logs = ratios[centre]
        for draw in range(draws):
            logs[draw] = log_factors[centre, np.uint64(terms[draw])]
        for driver in range(len(drivers)):
            shift = centres[centre, driver]
            for draw in range(draws):
                logs[draw] += shift * drivers[driver, draw]
        for draw in range(draws):
            log_scales[draw] = max(log_scales[draw], logs[draw]) if centre else logs[draw]
    for centre in range(len(centres)):
        for draw in range(draws):
            ratios[centre, draw] = exp(ratios[centre, draw] - log_scales[draw])
