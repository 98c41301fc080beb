# /// script
# requires-python = ">=3.12"
# dependencies = []
# ///
"""GEMAct, which simulates, convolves by FFT, or runs Panjer's recursion."""

import math

import gemact
import numpy as np
import twiggy
from grids import bucket_size, share_with_claims
from replies import serve

BUCKETS = 2**16


def tail_of(case, **options):
    count, claim = case["model"]["frequency"], case["model"]["severity"]
    if count["family"] == "fixed":
        frequency = gemact.Frequency("binom", {"n": count["n"], "p": 1 - 1e-15})
    elif count["family"] == "poisson":
        frequency = gemact.Frequency("poisson", {"mu": count["mean"]})
    else:
        frequency = gemact.Frequency("nbinom", {"n": 1, "p": count["p"]})
    if claim["family"] == "lomax":
        severity = gemact.Severity("genpareto", {"c": 1 / claim["shape"], "scale": 1 / claim["shape"], "loc": 0})
    else:
        severity = gemact.Severity("lognormal", {"shape": claim["sigma"], "scale": 1})
    policy = gemact.PolicyStructure(gemact.Layer(cover=claim.get("limit", math.inf)))
    tail = gemact.LossModel(severity, frequency, policy, **options).sf(case["measure"]["threshold"])
    return {"estimate": float(np.squeeze(tail)) / share_with_claims(count)}


def on_grid(case, method, buckets, padded_buckets):
    size, claim = bucket_size(case, buckets), case["model"]["severity"]
    nodes = round(claim["limit"] / size) + 1 if "limit" in claim else buckets
    grid = {"sev_discr_step": size, "n_sev_discr_nodes": nodes, "sev_discr_method": "massdispersal"}
    return tail_of(case, aggr_loss_dist_method=method, n_aggr_dist_nodes=padded_buckets, **grid)


def at_defaults(case):
    """By simulation, since its FFT has no default grid."""
    return tail_of(case, aggr_loss_dist_method="mc", random_state=1)


def tuned(case):
    try:
        return on_grid(case, "fft", BUCKETS, 4 * BUCKETS)
    except ValueError:  # It refuses its own result if rounding leaves a probability just below 0.
        return on_grid(case, "recursion", BUCKETS // 4, BUCKETS // 4)


def reinstatement_premium(nodes):
    """The reference case `paid-reinstatements`, with the layer's ends on the grid."""
    layer = gemact.Layer(cover=100, deductible=100, aggr_deductible=100, n_reinst=2, reinst_percentage=1)
    model = gemact.LossModel(
        gemact.Severity("genpareto", {"c": 1 / 1.2, "scale": 100 / 1.2, "loc": 100}),
        gemact.Frequency("poisson", {"mu": 0.5}),
        gemact.PolicyStructure(layer),
        aggr_loss_dist_method="fft",
        sev_discr_method="massdispersal",
        n_sev_discr_nodes=nodes,
        n_aggr_dist_nodes=2 ** math.ceil(math.log2(16 * nodes)),
    )
    return float(np.squeeze(model.pure_premium_dist))


if __name__ == "__main__":
    twiggy.emitters.clear()  # GEMAct's log
    serve("gemact", [at_defaults, tuned, reinstatement_premium])
