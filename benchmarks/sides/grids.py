"""What the tools that convolve need to know about a reference case."""

import math


def share_with_claims(frequency):
    """Their geometric counts start at 0 and ours at 1, which multiplies the mean and every tail probability by this."""
    return 1 - frequency["p"] if frequency["family"] == "geometric" else 1


def bucket_size(case, buckets):
    """Puts the threshold on a bucket's edge, about half way along the grid. A limit is put on a bucket instead."""
    threshold = case["measure"]["threshold"]
    if "limit" in case["model"]["severity"]:
        return 2.0 ** math.ceil(math.log2(2 * threshold / buckets))
    return threshold / (buckets // 2 + 0.5)
