"""What to say of a name that is not known. A wrong hint is worse than none: following it asks for something else."""

import difflib
import json
import re
import reprlib
from collections.abc import Iterable

# Names from R, SciPy and textbooks; where they may be met, as a class's tag or a name that it knows; what to write.
_ELSEWHERE = (
    ("lambda lam rate mu", "poisson poisson_inverse_gaussian negative_binomial", "write it as 'mean'"),
    ("lambda rate", "exponential gamma loglogistic burr inverse_gamma", "write 'scale', which is 1 over the rate"),
    ("lambda rate", "queue", "write it as 'arrival_rate'"),
    ("servers c channels", "queue", "a queue has one server: the wait for several is not a compound sum"),
    ("lambda rate", "ruin", "write it as 'claim_rate'"),
    ("horizon", "surplus", "write it as 'years'"),
    ("lambda frequency", "events", "write it as 'rate'"),
    ("mean", "exponential", "write it as 'scale'"),
    ("meanlog", "lognormal", "write it as 'mu'"),
    ("sdlog s", "lognormal", "write it as 'sigma'"),
    ("scale median", "lognormal", "write 'mu', which is its logarithm"),
    ("sd std standarddeviation", "lognormal gamma", "write 'mean', and 'cv', which is this over the mean"),
    ("sd std stddev", "events", "write it as 'standard_deviation'"),
    ("shapelog", "loggamma", "write it as 'shape'"),
    ("ratelog", "loggamma", "write it as 'rate'"),
    ("alpha", "lomax pareto gamma inverse_gamma frechet", "write it as 'shape'"),
    ("alpha a", "beta", "write it as 'shape1'"),
    ("beta b", "beta", "write it as 'shape2'"),
    ("shape c", "gpd", "write it as 'xi'"),
    ("loc", "gpd", "write it as 'location'"),
    ("scale min xm", "pareto", "write it as 'minimum', or use the lomax family if claims start at 0"),
    ("prob", "binomial geometric", "write it as 'p'"),
    ("prob p", "negative_binomial", "write 'mean', which is size (1 - p) / p"),
    ("n r", "negative_binomial", "write it as 'size'"),
    ("size", "binomial", "write it as 'n'"),
    ("p0", "zero_probability", "write it as 'zero_probability'"),
    ("min minimum lower", "low", "write it as 'low'"),
    ("max maximum upper", "high", "write it as 'high'"),
    ("low high min max", "truncation", "to cut a law off, write 'truncation' with 'low' or 'high'"),
    ("attachment retention excess priority", "deductible", "write it as 'deductible'"),
    ("attachment retention deductible", "stop_loss", "write it as 'threshold'"),
    ("coinsurance", "share", "write it as 'share'"),
    ("aal aad annuallimit aggregatelimit", "aggregate", "annual terms go in 'aggregate', as 'limit' or 'deductible'"),
    ("deductible limit share franchise", "compound", "put it in 'severity' for each claim, or 'aggregate' for a year"),
    ("reinstatements", "franchise compound", "put it in the model's 'aggregate'"),
    ("cte es cvar avar tce expectedshortfall", "tvar", "write 'tvar'"),
    ("quantile percentile valueatrisk", "var", "write 'var'"),
    ("aal expectedloss expectedvalue", "pure_premium", "the average annual loss is 'mean'"),
    ("sd std stdev", "pure_premium", "write 'standard_deviation'"),
    ("variance", "pure_premium", "ask for 'standard_deviation', and square it"),
    ("oep", "return_period tail_probability", 'ask for var with a return_period, and "of": "largest_claim"'),
    ("aep pml", "return_period tail_probability", "ask for var with a return_period"),
    ("oep occurrence max", "largest_claim", "write 'largest_claim'"),
    ("aep aggregate sum", "largest_claim", "write 'total'"),
    ("deterministic degenerate fixed", "constant", "write 'constant', with a 'value'"),
    ("deterministic degenerate constant", "fixed", "write 'fixed', with a count 'n'"),
    ("deterministic fft panjer", "lattice", "write 'lattice'"),
    ("pareto2 paretoii", "lomax", "write 'lomax'"),
    ("pareto1 paretoi", "pareto", "write 'pareto'"),
    ("genpareto generalizedpareto", "gpd", "write 'gpd'"),
    ("lognorm lnorm", "lognormal", "write 'lognormal'"),
    ("invgamma", "inverse_gamma", "write 'inverse_gamma'"),
    ("inversegaussian invgauss wald", "inverse_gamma", "there is no inverse Gaussian severity"),
    ("invweibull", "frechet", "write 'frechet'"),
    ("nbinom negbin", "negative_binomial", "write 'negative_binomial'"),
    ("pig", "poisson_inverse_gaussian", "write 'poisson_inverse_gaussian'"),
    ("discrete", "empirical", "write 'empirical', with 'values' and 'weights'"),
    ("elt", "events", "write 'events'"),
)
_NEVER_TYPOS = {"shape", "share", "scale", "rate", "size", "mean", "median", "mode", "low", "high", "level", "label"}


def quoted(value: object) -> str:
    """A caller's value for use in a message: short, and with control characters escaped."""
    return json.dumps(value) if value is None or isinstance(value, bool) else reprlib.repr(value)


def _meant(name: str, choices: list[str]) -> str | None:
    """The one choice of which this is a likely typo."""
    alike = [choice for choice in choices if abs(len(choice) - len(name)) <= 1 + len(name) // 8]
    near = difflib.get_close_matches(name, alike, n=2, cutoff=0.72)
    scores = [difflib.SequenceMatcher(None, choice, name).ratio() for choice in near]
    return near[0] if near and name not in _NEVER_TYPOS and scores.count(scores[0]) == 1 else None


def _hint(name: str, choices: list[str], owner: str | None) -> str:
    plain = re.sub(r"[\s_.-]+", "", name)
    for names, places, advice in _ELSEWHERE:
        if plain in names.split() and (owner in places.split() or set(choices) & set(places.split())):
            return f"; {advice}"
    meant = _meant(name, choices)
    return f"; the nearest is '{meant}'" if meant else ""


def unknown(what: str, name: object, known: Iterable[str], owner: str | None = None) -> str:
    """The message for a name that is not known. `owner` is the family or kind that was given it as a field."""
    choices = list(known)
    hint = _hint(name[:50].lower(), choices, owner) if isinstance(name, str) else ""
    return f"Unknown {what} {quoted(name)}{hint}. Allowed: {', '.join(choices)}."
