"""The engine that convolves: claims are discretised on a lattice, and an exponentially tilted FFT sums them.

docs/lattice.md describes the method. Its core is best read from the bottom up:

- `claims.py` and `prepared.py`: a claim's discretisation, and the total's cumulant generating function.
- `convolution.py`: the tilted FFT. Its compiled loops, and the interpolation stencils, are in `kernels/`.
- `chernoff.py`, `plan.py` and `planning.py`: the step, cap, tilt and window, chosen from Chernoff's bounds.
- `solutions.py`, `discretised.py` and `refinement.py`: tails and premiums with their errors, on ever finer lattices.
- `estimates.py`, `at_thresholds.py` and `at_levels.py`: answers to questions, from one such solution.
- `solver.py`, with `pending.py` and `attempts.py`: which lattices to make for a set of questions, and when to stop.

Three modules are for hard cases: `bands.py`, where no one tilt will do; `jumps_and_kinks.py`, for claims with atoms;
and `aliasing.py`, for claims that are nearly constant. `allocation.py` allocates a VaR or a TVaR to lines, and
`horizon/` finds ruin within a horizon. `ensemble/` solves many near models roughly, and all at once.

Jobs come in by the other modules:

- `support.py` says what the lattice serves. `asking.py` is the one driver of the solver.
- `targets.py` and `layer_moments.py` turn measures into questions, and `results.py` gives the estimates their verdicts.
- `curve.py` makes an exceedance curve, and `tabulating.py` a table of a total's whole distribution.

The terms are these:

- S is the total before any terms on the year, which `losses/` calls T. It is a sum of independent random sums, its
  *parts*. The *tail* is P(S > x).
- The *order* of a quantity is 0 for the tail, 1 for the stop-loss premium E[max(S - x, 0)], and 2 for the *second
  stop-loss* E[max(S - x, 0)²] / 2. Each is the integral of the one before.
- A *tilt* θ multiplies the probability at x by exp(θx).
- The *window* is the range of amounts that one FFT covers. Probability outside it *wraps around* into it.
- *Aliasing* is oscillation in the total's density that is too fine for the lattice's step.
- Claims above the *cap* are moved down to it, and claims below the *floor* are dropped.
- A total is *arithmetic* if all its claims are multiples of one unit, so that it needs no discretisation.
- A *solution* gives the tail and the stop-loss premiums over a range of amounts, with errors. An *error floor* is the
  part of an error that a finer step would not lessen.
"""
