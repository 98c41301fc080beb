"""Bins of tail probability. A tilt gives all claims in a bin the same weight."""

import math
from dataclasses import dataclass

import numpy as np

from bigjump.core.arrays import Floats
from bigjump.sampling import tables
from bigjump.sampling.claim import Claim

_DEEPEST = 1e-305
_MAX_BREAKS = 256


@dataclass(frozen=True)
class Bins:
    edges: Floats
    """From 0 to 1, so the first bin holds the largest claims."""
    values: Floats
    """The mean claim in each bin, held at the threshold."""

    @property
    def log_chances(self) -> Floats:
        return np.log(np.diff(self.edges))


def _quantiles(claim: Claim, tails: Floats, threshold: float) -> Floats:
    return np.clip(tables.evaluate(claim.quantile, tails), 0, threshold)


def make_bins(claim: Claim, threshold: float) -> Bins:
    """Bins that are narrow in both the claim and the logarithm of its tail probability."""
    top = float(_quantiles(claim, np.array(_DEEPEST), threshold))
    top_tail = min(max(float(tables.evaluate(claim.survival, np.array(top * (1 - 1e-15)))), _DEEPEST), 0.5)
    # If n claims each go to a depth t, then n·t is at most the whole depth. Bins that are even in √t then keep
    # the noise from binning bounded, whatever n is.
    depth = -math.log(top_tail)
    by_depth = np.exp(-depth * np.linspace(0, 1, int(np.clip(3 * depth, 160, 1600))) ** 2)
    middle = max(float(_quantiles(claim, np.array(0.5), threshold)), top * 1e-30)
    sizes = np.append(np.linspace(0, top, 48), np.geomspace(middle, top, 48))
    edges = np.unique(np.concatenate([by_depth, tables.evaluate(claim.survival, sizes)]))
    edges = edges[(edges >= top_tail) & (edges < 1 - 1e-6)]
    edges = edges[np.diff(edges, prepend=0) > 1e-6 * edges]
    edges = np.union1d(np.append(edges, [0, 1]), claim.tail_breaks[:_MAX_BREAKS])
    edges = edges[np.diff(edges, prepend=-1) > 1e-307]

    starts, widths = edges[:-1], np.diff(edges)
    values = np.mean([_quantiles(claim, starts + node * widths, threshold) for node in (0.2113, 0.7887)], axis=0)
    return Bins(edges, values)
