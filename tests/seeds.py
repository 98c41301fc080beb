"""The tests' seeds. No test may need a lucky one: BIGJUMP_TEST_SEED=1000 scripts/test shifts them all."""

import os

import numpy as np

SHIFT = int(os.environ.get("BIGJUMP_TEST_SEED", "0"))
SEED = 1 + SHIFT


def seeds(count):
    return range(SHIFT, SHIFT + count)


def generator():
    return np.random.default_rng(SHIFT)
