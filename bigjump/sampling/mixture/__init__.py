"""Mixture importance sampling about design points, for a total T that is not one sum of like claims.

It serves a portfolio's lines, whether independent or joined by a copula, and a surplus with investment returns. T is
written as a function of independent standard normal variables, as in structural reliability. Each draw integrates the
leading term of T out, which is the conditional Monte Carlo of Asmussen and Kroese (2006). The other variables come
from a mixture of normal distributions centred on design points (Melchers, 1989) and on the states of Gibbs chains.

The words:

- A *driver* is one of the independent standard normal variables, and a *point* is a value for each driver.
- A *term* is one of the losses that T is made of: a line's total, or a year's loss. The *leading* term is the one that
  is furthest above its median.
- A term's *coordinate* is the standard normal variable that moves that term and no other. A *cutoff* is the value that
  the coordinate must exceed for something to happen.
- The *event* is T > threshold. A *grid* is a rising array of thresholds.
- A *design point* is a point of the event that is locally the most likely.
- A *payoff* is a function of T whose mean over the event a measure needs, such as T - threshold.

In reading order:

- `space.py`: the interface to T as a function of the drivers. `lines.py` and `surplus.py` implement it.
- `problem.py`: a measure, restated as payoffs.
- `draws.py`: the mixture, its draws and the estimator.
- `design_points.py`: the search for design points.
- `chains.py`: Gibbs chains on the drivers, given the event.
- `adaptation.py`: the mixture's centres and proportions, from design points, chains and trial draws.
- `pilot.py`: the run that fits the mixture. `records.py` has what it hands to the batches.
- `tallies.py`: a batch of samples, summed. `estimates.py` and `allocation.py` turn the sums into a measure.
- `curve.py`: a whole exceedance curve from one mixture.
- `kernels/`: the compiled loops over draws and thresholds.
"""
