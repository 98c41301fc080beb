# /// script
# requires-python = ">=3.12"
# dependencies = ["scipy"]
# ///
"""OpenTURNS, by subset sampling."""

import math

import numpy as np
import openturns as ot
from replies import serve
from scipy import special, stats

MAX_INPUTS = 200


def count_law(frequency):
    if frequency["family"] == "fixed":
        return stats.randint(frequency["n"], frequency["n"] + 1)
    return stats.poisson(frequency["mean"]) if frequency["family"] == "poisson" else stats.geom(frequency["p"])


def subset_sampling(case, thousands_a_level):
    """The estimate and its 95% interval, or None if the case needs too many inputs."""
    count, severity = count_law(case["model"]["frequency"]), case["model"]["severity"]
    claim = stats.lomax(severity["shape"]) if severity["family"] == "lomax" else stats.lognorm(severity["sigma"])
    most = int(count.isf(1e-9))
    if most >= MAX_INPUTS:
        return None

    def total(normals):  # one input for the count, and one for each possible claim
        tails = special.ndtr(-np.asarray(normals))
        claims = np.minimum(claim.isf(tails[:, 1:]), severity.get("limit", math.inf))
        counts = 1 + np.searchsorted(-count.sf(np.arange(1, most)), -tails[:, 0])
        return np.sum(claims * (np.arange(most) < counts[:, None]), axis=1, keepdims=True)

    ot.RandomGenerator.SetSeed(1)
    loss = ot.CompositeRandomVector(
        ot.PythonFunction(most + 1, 1, func_sample=total), ot.RandomVector(ot.Normal(most + 1))
    )
    sampling = ot.SubsetSampling(ot.ThresholdEvent(loss, ot.Greater(), case["measure"]["threshold"]))
    # Blocks only let it call NumPy on many points at once: the default is 10,000 points a level either way.
    sampling.setBlockSize(1000)
    sampling.setMaximumOuterSampling(thousands_a_level)
    sampling.run()
    estimate, width = sampling.getResult().getProbabilityEstimate(), sampling.getResult().getConfidenceLength(0.95)
    return {"estimate": estimate, "interval": [estimate - width / 2, estimate + width / 2]}


def at_defaults(case):
    return subset_sampling(case, 10)


def tuned(case):
    return subset_sampling(case, 30)


if __name__ == "__main__":
    ot.Log.Show(ot.Log.NONE)
    serve("openturns", [at_defaults, tuned])
