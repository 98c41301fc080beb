import math
import subprocess
import sys

import numpy as np
import pytest
from scipy import stats

import bigjump
from bigjump.core.exponential import exp
from bigjump.distributions.counts.base import EVERY_COUNT
from bigjump.sampling.claim import ClaimTables
from bigjump.sampling.kernels.stream import load_state, next_bits, stream_from
from bigjump.sampling.kernels.tilted import draw_with_histograms
from bigjump.sampling.tilting.tilts import Tilts
from tests.seeds import generator


def test_the_vectorisable_exp():
    for x in np.append(np.linspace(-707, 709, 5001), np.linspace(-1, 1, 1001)):
        assert exp(x) == pytest.approx(math.exp(x), rel=2e-14, abs=0)
    assert exp(-709.0) == exp(-1e30) == exp(-math.inf) == 0


def test_tilted_claims_fall_in_their_bins_with_the_tilted_chances():
    edges = np.array([0, 1e-9, 0.01, 0.3, 0.31, 1])
    weights = np.array([1e8, 5, 1, 1e-300, 0.5])
    tilts = Tilts(bigjump.Binomial(n=2, p=1), edges, np.log([weights]), (EVERY_COUNT,))
    tables = tilts.sampling_tables(ClaimTables(bigjump.Exponential()))
    paths = 100_000
    path_tilts = np.zeros(paths, dtype=int)
    one_claim_each = np.ones((paths, 1), dtype=int)
    totals, tails = np.empty((2, paths))
    histograms = np.zeros((paths, len(weights)), dtype=np.uint32)

    draw_with_histograms(stream_from(generator()), tables, path_tilts, one_claim_each, totals, tails, histograms)

    cumulative = np.append(0, np.cumsum(weights * np.diff(edges)))
    assert stats.kstest(tails, lambda u: np.interp(u, edges, cumulative / cumulative[-1])).pvalue > 1e-4
    assert np.array_equal(histograms.argmax(axis=1), np.searchsorted(edges, tails) - 1)
    assert totals == pytest.approx(-np.log(tails), abs=1e-8)


def test_the_kernels_generator_is_numpys_sfc64():
    stream, reference = stream_from(generator()), np.random.SFC64()
    reference.state = reference.state | {"state": {"state": stream.copy()}}
    for expected in reference.random_raw(100):
        state, bits = next_bits(tuple(np.uint64(word) for word in load_state(stream)))
        stream[:] = state
        assert bits == expected


def test_no_request_compiles_anything_after_the_warm_up():
    program = """
from bigjump import estimate
from bigjump.jobs.warm_up import warm_up
from numba.core.dispatcher import Dispatcher
from tests.truth.cases import CASES, LARGE, run
import gc
warm_up()
kernels = [thing for thing in gc.get_objects() if isinstance(thing, Dispatcher)]
before = [len(kernel.signatures) for kernel in kernels]
for name in ("layer", "ruin-textbook", "small-book-tvar", "policy-limit-var", "stop-loss-lomax", "heavy-traffic"):
    run(CASES[name], relative_error=0.2, method="guided")
    run(CASES[name], curve=True)
for case in LARGE[2:]:
    run(case, method="lattice")
for method in ("gibbs", "crude", "importance"):
    run(CASES["table1-row1"], method=method, relative_error=0.2)
run(CASES["table1-row1"], method="gibbs", batches=8, batch_size=100_000)
year = {"frequency": {"family": "fixed", "n": 1}, "severity": {"family": "lomax", "shape": 3}}
lines, copula = [year | {"name": name} for name in "abc"], {"family": "t", "degrees_of_freedom": 4, "correlation": 0.3}
tvar = {"kind": "tvar", "level": 0.99}
for model, measure in (
    ({"kind": "portfolio", "lines": lines, "dependence": copula}, tvar | {"allocate": True}),
    ({"kind": "surplus", "losses": year, "premium": 1, "years": 3, "returns": {"mu": 0, "sigma": 0.1}}, tvar),
):
    estimate({"model": model, "measures": [measure], "relative_error": 0.2, "curve": True})
claims = {"kind": "fitted", "amounts": [1.1**k for k in range(60)], "years": 3, "limit": 200}
estimate({"model": claims, "measures": [tvar], "method": "lattice"})
assert sum(before) > 10 and before == [len(kernel.signatures) for kernel in kernels]
"""
    assert subprocess.run([sys.executable, "-c", program], check=False).returncode == 0
