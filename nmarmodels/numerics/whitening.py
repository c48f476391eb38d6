"""Centred, uncorrelated columns of unit variance, so that no tolerance depends on units."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from nmarmodels.arrays import Floats, Ints, Mask

#: A column is redundant when those before it leave less than this share of its variance.
REDUNDANT = 1e-11


def is_constant(lowest: Floats, highest: Floats) -> Mask:
    """Whether columns with these extremes vary by no more than rounding."""
    return highest - lowest <= 1e-14 * np.maximum(np.abs(lowest), np.abs(highest))


def factorise(
    gram: Floats, order: Iterable[int] | None = None, variances: Floats | None = None
) -> tuple[Ints, Floats]:
    """Cholesky-factor a Gram matrix column by column, passing over redundant columns.

    Returns the columns kept, and a factor with one row for each. Redundancy is relative to
    `variances`, which are the diagonal by default.
    """
    variances = np.diag(gram) if variances is None else variances
    factor = np.zeros_like(gram)
    kept: list[int] = []
    for column in range(len(gram)) if order is None else order:
        earlier = factor[: len(kept)]
        residual = gram[column] - earlier[:, column] @ earlier
        if residual[column] > REDUNDANT * variances[column]:
            residual[kept] = 0
            factor[len(kept)] = residual / np.sqrt(residual[column])
            kept.append(column)
    return np.array(kept, dtype=int), factor[: len(kept)]


@dataclass(frozen=True)
class Whitening:
    """The map between columns and their whitened form: ``columns - centre = factor' whitened``."""

    centre: Floats
    kept: Ints
    factor: Floats

    @classmethod
    def of(cls, centre: Floats, gram: Floats, order: Iterable[int] | None = None) -> Whitening:
        """Whiten columns with this mean and covariance, preferring those early in `order`."""
        return cls(centre, *factorise(gram, order))

    @classmethod
    def identity(cls, n_columns: int) -> Whitening:
        """Return the map that changes nothing, for a model that has no rows to whiten."""
        return cls(np.zeros(n_columns), np.arange(n_columns), np.eye(n_columns))

    @property
    def redundant(self) -> Ints:
        """The columns that the kept ones determine."""
        return np.delete(np.arange(len(self.centre)), self.kept)

    @cached_property
    def matrix(self) -> Floats:
        """The matrix that whitens: ``whitened = matrix @ (columns - centre)``."""
        matrix = np.zeros_like(self.factor)
        if len(self.kept):
            triangle = self.factor[:, self.kept]
            matrix[:, self.kept] = linalg.solve_triangular(triangle, np.eye(len(triangle))).T
        return matrix

    def standardised(self, columns: Ints) -> Floats:
        """Return some columns, at unit variance, as combinations of the whitened ones."""
        rows: Floats = (self.factor[:, columns] / np.linalg.norm(self.factor[:, columns], axis=0)).T
        return rows

    @property
    def coefficient_map(self) -> Floats:
        """The matrix from coefficients on (1, columns) to those on (1, whitened columns)."""
        matrix: Floats = linalg.block_diag(1.0, self.factor)
        matrix[0, 1:] = self.centre
        return matrix


@dataclass(frozen=True)
class Restriction:
    """The whitened coefficients that remain when some of the user's are fixed.

    They are ``origin + basis @ position``, with orthonormal columns in `basis`. Solvers move
    `position`. With Q R the QR decomposition of the free columns of `transform`, `basis` is Q,
    `unmix` is the inverse of R, and the user's free coefficients are ``unmix @ position``.
    """

    transform: Floats
    fixed: dict[int, float]
    free: Ints
    origin: Floats
    basis: Floats
    unmix: Floats

    @classmethod
    def of(cls, transform: Floats, fixed: Mapping[int, float]) -> Restriction:
        """Fix the given coefficients; `transform` maps the user's to the whitened ones."""
        free = np.array([j for j in range(transform.shape[1]) if j not in fixed], dtype=int)
        origin = transform[:, list(fixed)] @ np.array(list(fixed.values()), dtype=float)
        basis, triangle = np.linalg.qr(transform[:, free])
        return cls(transform, dict(fixed), free, origin, basis, np.linalg.inv(triangle))

    def whitened(self, position: Floats) -> Floats:
        """Return the whitened coefficients at a position."""
        whitened: Floats = self.origin + self.basis @ position
        return whitened

    def nearest(self, whitened: Floats) -> Floats:
        """Return the position whose linear predictor is closest to that of `whitened`."""
        position: Floats = (whitened - self.origin) @ self.basis
        return position

    def params(self, position: Floats) -> Floats:
        """Return the coefficients on the user's scale, for each row of the position."""
        params = np.empty((*position.shape[:-1], self.transform.shape[1]))
        params[..., self.free] = position @ self.unmix.T
        params[..., list(self.fixed)] = list(self.fixed.values())
        return params

    @property
    def params_jacobian(self) -> Floats:
        """The derivative of the user's coefficients in the position."""
        jacobian = np.zeros((self.transform.shape[1], len(self.free)))
        jacobian[self.free] = self.unmix
        return jacobian
