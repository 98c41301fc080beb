"""What a policy's or a treaty's terms pay on an amount. The same maps serve one claim and a year's total.

Deductibles, limits, shares and franchises all give piecewise linear maps, and so do their sums, differences and
compositions. Those are worked out in exact fractions, and rounded to floats only at the end.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bigjump.core.arrays import Floats

_ZERO, _ONE = Fraction(0), Fraction(1)
_SIGNIFICANT_DIGITS = 15
"""Any decimal with this many digits survives being stored as a float."""
_LEAST_ROUNDED, _GREATEST_ROUNDED = 1e-200, 1e200
"""The range of sizes that set the place at which a payment is rounded. It keeps the power of ten from overflowing."""


def as_written(number: float | Fraction) -> Fraction:
    """The exact value of a float's shortest decimal, such as 1/10 for 0.1, so that layers which meet on paper meet."""
    return Fraction(repr(number)) if isinstance(number, float) else Fraction(number)


class _LinearPiece(NamedTuple):
    """Above `start`, and up to the next piece's start, the payment on x is value + slope · (x - start)."""

    start: Fraction
    value: Fraction
    slope: Fraction

    def payment_at(self, x: Fraction) -> Fraction:
        return self.value + self.slope * (x - self.start)


_NOTHING_FROM_ZERO = _LinearPiece(start=_ZERO, value=_ZERO, slope=_ZERO)


class PieceArrays(NamedTuple):
    """The linear pieces of a payout, in floats. Each field has shape (pieces,)."""

    starts: Floats
    ends: Floats
    """The amount at which each linear piece ends. The last piece has no end, so its entry is infinite."""
    start_payments: Floats
    """Just above the start, and so after any jump."""
    end_payments: Floats
    slopes: Floats


class Slice(NamedTuple):
    """A range of amounts, from `start` to `end`, over which the payment rises linearly."""

    start: float
    end: float
    value: float
    """The payment just above the start."""
    slope: float
    rise: float
    """slope · (end - start), worked out exactly, since the ends may be too close to subtract as floats."""


@dataclass(frozen=True)
class Payout:
    """A piecewise linear map from an amount to a payment, which pays 0 on 0.

    Only a franchise makes it jump, and that is just above the franchise's amount.
    """

    _pieces: tuple[_LinearPiece, ...]
    """In order of their starts, from 0."""

    @classmethod
    def _simplified(cls, pieces: Iterable[_LinearPiece]) -> "Payout":
        """The payout made of some pieces in order, in the fewest pieces, so that equal maps compare equal.

        Of pieces with the same start, only the last is kept. A piece that continues the one before is dropped.
        """
        last_at_each_start = {piece.start: piece for piece in pieces}
        kept: list[_LinearPiece] = []
        for piece in last_at_each_start.values():
            continues = kept and kept[-1].payment_at(piece.start) == piece.value and kept[-1].slope == piece.slope
            if not continues:
                kept.append(piece)
        return cls(tuple(kept))

    @classmethod
    def layer(
        cls, deductible: float | Fraction = 0, limit: float | Fraction | None = None, share: float | Fraction = 1
    ) -> "Payout":
        """The payout share · min(max(x - deductible, 0), limit)."""
        rising = _LinearPiece(start=as_written(deductible), value=_ZERO, slope=as_written(share))
        pieces = [_NOTHING_FROM_ZERO, rising]
        if limit is not None:
            exhausted_at = rising.start + as_written(limit)
            pieces.append(_LinearPiece(start=exhausted_at, value=rising.payment_at(exhausted_at), slope=_ZERO))
        return cls._simplified(pieces)

    @classmethod
    def franchise(cls, amount: float) -> "Payout":
        """The payout that pays all of x if x exceeds the amount, and otherwise nothing."""
        start = as_written(amount)
        return cls._simplified([_NOTHING_FROM_ZERO, _LinearPiece(start=start, value=start, slope=_ONE)])

    def _pieces_with_ends(self) -> Iterator[tuple[_LinearPiece, Fraction | None]]:
        """Each linear piece with the amount at which it ends, which is None for the last."""
        ends = [piece.start for piece in self._pieces[1:]]
        return zip(self._pieces, [*ends, None], strict=True)

    def _piece_from(self, x: Fraction) -> _LinearPiece:
        """The linear piece that applies just above the amount x, restated to start at x."""
        piece = next(piece for piece in reversed(self._pieces) if piece.start <= x)
        return _LinearPiece(x, piece.payment_at(x), piece.slope)

    def _plus_multiple(self, other: "Payout", multiple: int) -> "Payout":
        """The payout x ↦ self(x) + multiple · other(x). It has a piece wherever either of the two starts one."""
        pieces = []
        for start in sorted({piece.start for piece in self._pieces + other._pieces}):
            own, added = self._piece_from(start), other._piece_from(start)
            pieces.append(_LinearPiece(start, own.value + multiple * added.value, own.slope + multiple * added.slope))
        return self._simplified(pieces)

    def __add__(self, other: "Payout") -> "Payout":
        return self._plus_multiple(other, 1)

    def __sub__(self, other: "Payout") -> "Payout":
        return self._plus_multiple(other, -1)

    def _greatest_amount_paying_at_most(self, payment: Fraction) -> Fraction | None:
        """The exact inverse of a payout that never falls, or None if no amount is paid more than `payment`."""
        for piece, end in self._pieces_with_ends():
            if piece.value > payment:  # the payout jumps past the payment
                return piece.start
            if piece.slope and (end is None or piece.payment_at(end) > payment):
                return piece.start + (payment - piece.value) / piece.slope
        return None

    def then(self, outer: "Payout") -> "Payout":
        """The composition x ↦ outer(self(x)), for an `outer` that has no jump.

        It has a piece wherever this payout starts one, and wherever this payout's payment reaches a piece of `outer`.
        """
        if self == IDENTITY:
            return outer
        if outer == IDENTITY:
            return self
        reaching_outer = (self._greatest_amount_paying_at_most(piece.start) for piece in outer._pieces)
        starts = {piece.start for piece in self._pieces} | {x for x in reaching_outer if x is not None}
        pieces = []
        for start in sorted(starts):
            inner_piece = self._piece_from(start)
            outer_piece = outer._piece_from(inner_piece.value)
            pieces.append(_LinearPiece(start, outer_piece.value, inner_piece.slope * outer_piece.slope))
        return self._simplified(pieces)

    def threshold_for(self, payment: float) -> float:
        """The amount t such that more than `payment` is paid on x just when x > t. It is infinite if that never is."""
        if payment < 0 or self == IDENTITY:
            return payment
        amount = self._greatest_amount_paying_at_most(as_written(payment))
        return math.inf if amount is None else float(amount)

    @cached_property
    def piece_arrays(self) -> PieceArrays:
        """The linear pieces, rounded to floats."""
        rows: list[tuple[Fraction | float, ...]] = []
        for piece, end in self._pieces_with_ends():
            if end is None:
                rows.append((piece.start, math.inf, piece.value, math.inf if piece.slope else piece.value, piece.slope))
            else:
                rows.append((piece.start, end, piece.value, piece.payment_at(end), piece.slope))
        return PieceArrays(*np.array(rows, dtype=np.float64).T)

    @cached_property
    def slices(self) -> list[Slice]:
        """The linear pieces that are not flat. A payout with no jump is the sum of one layer for each of them."""
        slices = []
        for piece, end in self._pieces_with_ends():
            if slope := float(piece.slope):
                rise = math.inf if end is None else float(piece.slope * (end - piece.start))
                end_or_infinity = math.inf if end is None else float(end)
                slices.append(Slice(float(piece.start), end_or_infinity, float(piece.value), slope, rise))
        return slices

    @property
    def greatest(self) -> float:
        """The most that can be paid, which may be infinite."""
        return float(self.piece_arrays.end_payments[-1])

    @property
    def is_proportional(self) -> bool:
        """Whether the payment is a fixed positive share of the amount."""
        return len(self._pieces) == 1 and self._pieces[0].slope > 0

    def first_fall(self) -> float | None:
        """The least amount above which the payment falls as the amount rises, or None if it never does."""
        return next((float(piece.start) for piece in self._pieces if piece.slope < 0), None)

    def of(self, amounts: ArrayLike) -> Floats:
        """The payment on each amount.

        It is rounded at the amount's 15th digit, so that 100000.1 less 100000 is 0.1 and not 0.10000000000582.
        """
        x = np.asarray(amounts, dtype=np.float64)
        if self == IDENTITY:
            return x
        pieces = self.piece_arrays
        index = np.maximum(pieces.starts.searchsorted(x) - 1, 0)
        start_payments, end_payments = pieces.start_payments[index], pieces.end_payments[index]
        slopes = pieces.slopes[index]
        finite_x = np.minimum(x, 1e300)  # a slope of 0 times infinity would be NaN
        unrounded = start_payments + slopes * (finite_x - pieces.starts[index])
        rounded = round_at_last_digit(unrounded, sizes=np.maximum(slopes * finite_x, unrounded))
        payments = np.where(np.isinf(x), end_payments, np.clip(rounded, start_payments, end_payments))
        return np.where(x > 0, payments, 0.0)

    def __call__(self, amount: float) -> float:
        """The payment on one amount."""
        return float(self.of(amount))

    def thresholds_for(self, payments: Floats) -> Floats:
        """For each payment, the amount above which more than that is paid, or infinity if there is none.

        Unlike `threshold_for`, this works in floats, so it is fast but not exact.
        """
        pieces = self.piece_arrays
        first_paying_more = pieces.end_payments.searchsorted(payments, side="right")
        index = np.minimum(first_paying_more, len(self._pieces) - 1)
        slopes = pieces.slopes[index]
        into_piece = np.maximum(payments - pieces.start_payments[index], 0) / np.where(slopes > 0, slopes, 1)
        amounts = np.minimum(pieces.starts[index] + into_piece, pieces.ends[index])
        return np.where(first_paying_more < len(self._pieces), amounts, np.inf)


def round_at_last_digit(payments: Floats, sizes: Floats) -> Floats:
    """Round each payment at the place of its size's 15th significant digit, unless that would leave nothing of it."""
    leading_places = np.floor(np.log10(np.clip(sizes, _LEAST_ROUNDED, _GREATEST_ROUNDED)))
    scales = 10.0 ** (_SIGNIFICANT_DIGITS - 1 - leading_places)
    rounded = np.round(payments * scales) / scales
    return np.where((rounded > 0) & (sizes > _LEAST_ROUNDED), rounded, payments)


IDENTITY = Payout.layer()
NOTHING = Payout.layer(share=0)
