"""Compiling every kernel, or loading it from the cache, ahead of the first request."""

from bigjump.jobs.library import estimate


def warm_up() -> None:
    model = {"frequency": {"family": "poisson", "mean": 2}, "severity": {"family": "exponential", "limit": 3}}
    premium, probability = ({"kind": kind, "threshold": 2} for kind in ("stop_loss", "tail_probability"))
    power_tail = model | {"severity": {"family": "lomax", "shape": 2}}
    budget = {"batches": 1, "batch_size": 8, "seed": 0, "max_cpu_seconds": 1e6}
    estimate({"model": model, "measures": [premium], "method": "gibbs"} | budget)
    estimate({"model": model, "measures": [probability], "method": "crude"} | budget)
    estimate({"model": power_tail, "measures": [probability], "method": "importance"} | budget)
    two_claims = power_tail | {"frequency": {"family": "fixed", "n": 2}}
    estimate({"model": two_claims, "measures": [probability], "method": "gibbs"} | budget | {"batch_size": 600_000})
    on_lattice = {"method": "lattice", "max_cpu_seconds": 1e6}
    overdispersed = power_tail | {"frequency": {"family": "negative_binomial", "mean": 2, "size": 2}}
    past_limit = [measure | {"threshold": 4} for measure in (probability, premium)]
    estimate({"model": model, "measures": past_limit} | on_lattice)
    estimate({"model": overdispersed, "measures": [{"kind": "var", "level": 0.99}]} | on_lattice)
    lines = [power_tail | {"name": name} for name in "ab"]
    estimate({"model": {"kind": "portfolio", "lines": lines}, "measures": [probability], "max_cpu_seconds": 1e6})
    one_claim = power_tail | {"frequency": {"family": "fixed", "n": 1}}
    one_claim_lines = [one_claim | {"name": name} for name in "ab"]
    allocated = {"kind": "var", "level": 0.9, "allocate": True}
    joined = {"kind": "portfolio", "lines": one_claim_lines, "dependence": {"family": "gaussian", "correlation": 0.5}}
    estimate({"model": joined, "measures": [allocated], "method": "guided"} | budget)
    surplus = {"kind": "surplus", "losses": one_claim, "premium": 2, "years": 2}
    estimate({"model": surplus, "measures": [probability], "method": "guided"} | budget)
    events = {"kind": "events", "rate": [1], "mean": [1], "standard_deviation": [1], "exposure": [100]}
    estimate({"model": events, "measures": [{"kind": "mean"}]})
