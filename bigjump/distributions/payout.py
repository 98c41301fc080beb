"""What some terms pay on an amount. The same maps serve one claim and a year's total."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bigjump.core.arrays import Floats

_ZERO, _ONE = Fraction(0), Fraction(1)


def as_written(number: float | Fraction) -> Fraction:
    """0.1 as a tenth, so that layers which meet on paper meet here."""
    return Fraction(repr(number)) if isinstance(number, float) else Fraction(number)


class _Piece(NamedTuple):
    """Above `start`, and up to the next piece's, the payment is value + slope · (x - start)."""

    start: Fraction
    value: Fraction
    slope: Fraction

    def at(self, x: Fraction) -> Fraction:
        return self.value + self.slope * (x - self.start)


class Slice(NamedTuple):
    """A range of amounts over which a payment rises from `value` by `rise`."""

    start: float
    end: float
    value: float
    slope: float
    rise: float
    """It keeps its digits where the ends are too close to."""


@dataclass(frozen=True)
class Payout:
    """A piecewise linear map that pays 0 on 0. Only a franchise jumps, and it does so just above its amount."""

    _pieces: tuple[_Piece, ...]

    @classmethod
    def _of(cls, pieces: Iterable[_Piece]) -> "Payout":
        """Without empty pieces, or those that only continue the one before, so that equal maps are equal."""
        kept: list[_Piece] = []
        for piece in {piece.start: piece for piece in pieces}.values():
            if not kept or (kept[-1].at(piece.start), kept[-1].slope) != piece[1:]:
                kept.append(piece)
        return cls(tuple(kept))

    @classmethod
    def layer(
        cls, deductible: float | Fraction = 0, limit: float | Fraction | None = None, share: float | Fraction = 1
    ) -> "Payout":
        """share · min(max(x - deductible, 0), limit)."""
        rising = _Piece(as_written(deductible), _ZERO, as_written(share))
        ends = [] if limit is None else [rising.start + as_written(limit)]
        return cls._of([_Piece(_ZERO, _ZERO, _ZERO), rising, *(_Piece(end, rising.at(end), _ZERO) for end in ends)])

    @classmethod
    def franchise(cls, amount: float) -> "Payout":
        return cls._of([_Piece(_ZERO, _ZERO, _ZERO), _Piece(as_written(amount), as_written(amount), _ONE)])

    def _above(self, x: Fraction) -> _Piece:
        piece = next(piece for piece in reversed(self._pieces) if piece.start <= x)
        return _Piece(x, piece.at(x), piece.slope)

    def _plus(self, other: "Payout", sign: int) -> "Payout":
        starts = sorted({piece.start for piece in self._pieces + other._pieces})
        pairs = ((self._above(x), other._above(x)) for x in starts)
        return self._of(_Piece(a.start, a.value + sign * b.value, a.slope + sign * b.slope) for a, b in pairs)

    def __add__(self, other: "Payout") -> "Payout":
        return self._plus(other, 1)

    def __sub__(self, other: "Payout") -> "Payout":
        return self._plus(other, -1)

    def _last_within(self, payment: Fraction) -> Fraction | None:
        for piece, following in zip(self._pieces, (*self._pieces[1:], None), strict=True):
            if piece.value > payment:
                return piece.start
            if piece.slope and (following is None or piece.at(following.start) > payment):
                return piece.start + (payment - piece.value) / piece.slope
        return None

    def then(self, outer: "Payout") -> "Payout":
        """What `outer`, which has no jump, pays on this payment."""
        if IDENTITY in (self, outer):
            return outer if self == IDENTITY else self
        reached = (self._last_within(piece.start) for piece in outer._pieces)
        starts = sorted({piece.start for piece in self._pieces} | {x for x in reached if x is not None})
        pairs = ((inner, outer._above(inner.value)) for inner in map(self._above, starts))
        return self._of(_Piece(inner.start, paid.value, inner.slope * paid.slope) for inner, paid in pairs)

    def threshold_for(self, payment: float) -> float:
        """The amount that must be exceeded for the payment to be. It is infinite if none will do."""
        if payment < 0 or self == IDENTITY:
            return payment
        amount = self._last_within(as_written(payment))
        return math.inf if amount is None else float(amount)

    @cached_property
    def columns(self) -> Floats:
        """By piece: where it starts and ends, what it pays there, and its slope."""
        rows = []
        for piece, following in zip(self._pieces, (*self._pieces[1:], None), strict=True):
            top = piece.at(following.start) if following else math.inf if piece.slope else piece.value
            rows.append([piece.start, following.start if following else math.inf, piece.value, top, piece.slope])
        return np.array(rows, dtype=np.float64).T

    @cached_property
    def slices(self) -> list[Slice]:
        """Those of a payout with no jump add up to it."""
        rises = [float(piece.slope * (after.start - piece.start)) for piece, after in pairwise(self._pieces)]
        rows = zip(self.columns.T.tolist(), [*rises, math.inf], strict=True)
        return [Slice(start, end, value, slope, rise) for (start, end, value, _, slope), rise in rows if slope]

    @property
    def greatest(self) -> float:
        return float(self.columns[3, -1])

    @property
    def is_proportional(self) -> bool:
        return len(self._pieces) == 1 and self._pieces[0].slope > 0

    def first_fall(self) -> float | None:
        """The amount above which it first pays less on more."""
        return next((float(piece.start) for piece in self._pieces if piece.slope < 0), None)

    def of(self, amounts: ArrayLike) -> Floats:
        """Rounded to the amount's 15 digits, so that 100000.1 less 100000 is 0.1 and not 0.10000000000582."""
        x = np.asarray(amounts, dtype=np.float64)
        if self == IDENTITY:
            return x
        starts, _, values, tops, slopes = self.columns[:, np.maximum(self.columns[0].searchsorted(x) - 1, 0)]
        finite = np.minimum(x, 1e300)
        plain = values + slopes * (finite - starts)
        size = np.maximum(slopes * finite, plain)
        scale = 10.0 ** (14 - np.floor(np.log10(np.clip(size, 1e-200, 1e200))))
        rounded = np.round(plain * scale) / scale
        paid = np.clip(np.where((rounded > 0) & (size > 1e-200), rounded, plain), values, tops)
        return np.where(x > 0, np.where(np.isinf(x), tops, paid), 0.0)

    def __call__(self, amount: float) -> float:
        return float(self.of(amount))

    def thresholds_for(self, payments: Floats) -> Floats:
        """As `threshold_for`, in floats."""
        pieces = self.columns[3].searchsorted(payments, side="right")
        starts, ends, values, _, slopes = self.columns[:, np.minimum(pieces, len(self._pieces) - 1)]
        amounts = np.minimum(starts + np.maximum(payments - values, 0) / np.where(slopes > 0, slopes, 1), ends)
        return np.where(pieces < len(self._pieces), amounts, np.inf)


IDENTITY = Payout.layer()
NOTHING = Payout.layer(share=0)
