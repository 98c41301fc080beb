"""Describing some years that were drawn from the event."""

from collections.abc import Sequence

import numpy as np

from bigjump.core.arrays import Floats
from bigjump.schema.result import LineShare, Quantiles


def quantiles_of(values: Floats) -> Quantiles:
    points = np.quantile(values, [0.05, 0.25, 0.5, 0.75, 0.95], method="inverted_cdf")
    return Quantiles(**dict(zip(Quantiles.model_fields, points.tolist(), strict=True)))


def line_shares(names: Sequence[str], amounts: Floats) -> tuple[LineShare, ...]:
    """From a row for each year. Lines that tie for the largest share that year."""
    shares = amounts / np.maximum(amounts.sum(axis=1, keepdims=True), 1e-300)
    is_largest = amounts >= amounts.max(axis=1, keepdims=True) * (1 - 1e-12)
    rows = zip(
        names, shares.mean(axis=0), (is_largest / is_largest.sum(axis=1, keepdims=True)).mean(axis=0), strict=True
    )
    return tuple(LineShare(name=name, share=share, largest=largest) for name, share, largest in rows)
