"""The engine for the measures that have a closed form. Read it in this order:

- `results.py`: the way in. It picks the formulas for each kind of loss, and turns their values into results.
- `sums.py`: the formulas for a total T of independent random sums, with bounds on their errors.
- `point_masses.py`: the probabilities that T is 0, at its least positive value, or at its greatest.
- `terms.py`: the measures that the terms on the year decide, such as a VaR at an exhausted annual limit.
- `years/`: the measures of a year loss table, which have their own way in.

A function here returns None where no formula applies, or where cancellation would leave too few digits. The lattice
or a sampler then takes the measure.
"""
