"""Weighted products of whitened designs, by way of their sparse originals if those are wide."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from nmarmodels.arrays import Floats, Ints, inner
from nmarmodels.numerics.whitening import Whitening

#: Up to this many columns, dense products are the faster.
WIDE = 100
_MOST_DENSITY = 0.1


@dataclass(frozen=True)
class Design:
    """A row for each whitened variable. If it is wide, also ``rows = transform @ raw``."""

    rows: Floats
    transform: Floats | None = None
    raw: sparse.csc_array | None = None

    @classmethod
    def of(cls, rows: Floats, whitening: Whitening, columns: Floats) -> Design:
        """Keep the user's columns too, if they are mostly zero. `rows` may begin with ones."""
        if len(rows) <= WIDE:
            return cls(rows)
        density = np.count_nonzero(columns, axis=1) / columns.shape[1]
        if density.mean() > _MOST_DENSITY:
            return cls(rows)
        # Dense columns are centred first, so that no precision is lost to a large mean.
        shifts, matrix = np.where(density > 0.5, whitening.centre, 0.0), whitening.matrix
        raw = sparse.csc_array(np.vstack([np.ones(columns.shape[1]), columns - shifts[:, None]]))
        transform = np.column_stack([matrix @ (shifts - whitening.centre), matrix])
        ones = np.eye(len(rows) - len(transform), transform.shape[1])
        return cls(rows, np.vstack([ones, transform]), raw)

    def take(self, units: Ints) -> Design:
        """Return some of the units."""
        raw = None if self.raw is None else self.raw[:, units]
        return Design(self.rows.take(units, 1), self.transform, raw)

    def product(self, weights: Floats, other: Design, span: slice | Ints = slice(None)) -> Floats:
        """Return the sum of weight self other', over the units of a span."""
        if self.raw is not None and other.raw is not None:
            assert self.transform is not None
            assert other.transform is not None
            of_raw = (self.raw[:, span] * weights) @ other.raw[:, span].T
            return np.asarray(self.transform @ (of_raw @ other.transform.T))
        return inner(self.rows[:, span], other.rows[:, span], weights)
