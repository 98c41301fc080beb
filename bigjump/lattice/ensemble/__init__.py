"""Rough answers for an *ensemble* of near models at once, such as the draws from a fit's posterior.

Each *member* is one random sum. The general solver would spend most of its time on planning each member's lattice.
Here the members share the panels on which their claims are fitted, their lattices need no plan, and each step is one
array operation for all of them. That serves probabilities down to about 1e-6, for a total with no large jump near the
answer. An answer that misses the error asked for is left out, for the general solver to find.

- `members.py`: the members' claims as piecewise polynomials, with their means and first guesses at their VaRs.
- `lattices.py`: damped FFTs for many members, with the errors of the tails and premiums that they give.
- `solver.py`: VaRs and TVaRs from those, and which lattices to make.
"""
