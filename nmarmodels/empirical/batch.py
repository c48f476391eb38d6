"""Newton's method for many sets of weights at once, all near one solution.

Replicates differ only in their weights, so each sum over respondents is one matrix product for the
whole batch. This is a fast path: it leaves any doubtful replicate to the full solver.

The symbols, G and H are those of `likelihood`.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nmarmodels.arrays import BLOCK, Floats, Ints, blocks
from nmarmodels.families import Logit, ResponseFamily
from nmarmodels.numerics.link_terms import scaled_terms
from nmarmodels.numerics.optimisers import TOLERANCE

_MOST_STEPS, _MOST_ROUGH_STEPS, _LONGEST_STEP = 10, 4, 5.0
# After steps this short the Hessian has hardly changed, and the last one serves again.
_SHORT_STEP = 0.002
# A step by that Hessian leaves about `_SHORT_STEP` times its length, so this one needs no check.
_LAST_STEP = TOLERANCE / _SHORT_STEP
# Curvature, where the ordinary size is one, that is far from a ridge and from the boundary.
_LEAST_CURVATURE = 1e-3


class Sums(NamedTuple):
    """Each replicate's G and H, with one more constraint last: the outcome, with no multiplier.

    That element of G is minus the whitened mean, and that row of H is its gradient.
    """

    gradient: Floats
    hessian: Floats | None


@dataclass(frozen=True)
class Batch:
    """The dual of `likelihood`, with a row of `shares` and of `linear` for each replicate.

    Attributes
    ----------
    constraints : ndarray
        c, which is the whitened auxiliaries and the groups' indicators, and the whitened outcome.
    linear : ndarray
        (0, -t, mu, pi, 0): the part of the gradient that does not depend on theta.
    """

    family: ResponseFamily
    z: Floats
    constraints: Floats
    shares: Floats
    linear: Floats

    @property
    def responding(self) -> Floats:
        """Each replicate's sum a."""
        return 1 + self.linear[:, len(self.z)]

    def solve(self, starts: Floats, basis: Floats) -> tuple[Floats, Floats]:
        """Return each replicate's theta and whitened mean. Those not at a clear maximum are NaN.

        Each takes the steps that it needs. Those far from their maximum go first, so that the
        others' last steps can be taken together.
        """
        theta, (count, size) = starts.copy(), starts.shape
        moving, scale = _directions(basis, size), self.responding * (1 - self.responding)
        curvature, inverse = np.empty((2, count, moving.shape[1], moving.shape[1]))
        slopes, means = np.empty((count, moving.shape[1])), np.full(count, np.nan)
        lengths, taken, is_open = np.full(count, np.inf), np.zeros(count), scale > 0
        while is_open.any():
            far = is_open & (lengths > _SHORT_STEP)
            rows, is_far = np.flatnonzero(far if far.any() else is_open), bool(far.any())
            # Long steps need few digits. Links other than the logit may need all.
            is_rough = is_far and taken.max() < _MOST_ROUGH_STEPS and type(self.family) is Logit
            dtype = np.float32 if is_rough else np.float64
            sums, hessian = self.derivatives(theta, rows, is_far, dtype)
            if hessian is not None:
                curvature[rows] = moving.T @ hessian[:, :-1, :-1] @ moving / scale[rows, None, None]
                inverse[rows] = _inverses(curvature[rows])
                slopes[rows] = hessian[:, -1, :-1] @ moving
            gradient = sums[:, :-1] @ moving / scale[rows, None]
            steps = (inverse[rows] @ gradient[:, :, None])[:, :, 0]
            theta[rows] -= steps @ moving.T
            lengths[rows] = np.maximum(np.abs(steps), np.abs(gradient)).max(axis=1)
            taken[rows] += 1
            if not is_rough:
                ends = (slopes[rows] * steps).sum(axis=1) - sums[:, -1]
                means[rows] = np.where(lengths[rows] <= _LAST_STEP, ends, np.nan)
            is_open &= np.isnan(means) & (lengths < _LONGEST_STEP) & (taken < _MOST_STEPS)

        found = ~np.isnan(means)
        found[found] = _is_clear_maximum(curvature[found], inverse[found], basis.shape[1])
        return np.where(found[:, None], theta, np.nan), np.where(found, means, np.nan)

    def derivatives(
        self, thetas: Floats, rows: Ints, with_hessian: bool, dtype: type[np.floating]
    ) -> Sums:
        """Return some replicates' gradients, NaN where a D is not positive, and their Hessians.

        As exp(tau) q = m'c - D, the parts in tau follow from the others:

            sum e = m' sum p c - sum a,         H[beta, tau] = -H[beta, m] m,
            H[m, tau] = sum p c - H[m, m] m,    H[tau, tau] = -m'H[m, tau].
        """
        theta, tau = thetas[rows], len(self.z)
        on_m, shrink = slice(tau + 1, None), np.exp(-theta[:, tau, None])
        # A slice spares the copy that picking rows makes.
        chosen = slice(None) if len(rows) == len(thetas) else rows
        # Dividing every D by exp(tau) spares an operation for each respondent.
        beta, shrunk = theta[:, :tau].astype(dtype), (theta[:, on_m] * shrink).astype(dtype)
        gradient, hessian = self._at_zero_tau(beta, shrunk, chosen, with_hessian)

        m = np.hstack([theta[:, on_m], np.zeros_like(shrink)])
        gradient[:, on_m] *= shrink
        gradient[:, tau] = -(m * gradient[:, on_m]).sum(axis=1) - self.responding[rows]
        if hessian is not None:
            hessian[:, :, on_m] *= shrink[:, :, None]
            hessian[:, on_m] *= shrink[:, :, None]
            hessian[:, :, tau] = -(hessian[:, :, on_m] @ m[:, :, None])[:, :, 0]
            hessian[:, on_m, tau] -= gradient[:, on_m]
            hessian[:, tau, tau] = -(m * hessian[:, on_m, tau]).sum(axis=1)
            hessian[:, tau] = hessian[:, :, tau]
        return Sums(gradient + self.linear[rows], hessian)

    def _at_zero_tau(self, beta: Floats, m: Floats, rows: Ints | slice, with_hessian: bool) -> Sums:
        """Return the sums over respondents for beta and m, in the precision of those."""
        (count, n_beta), size = beta.shape, self.linear.shape[1]
        on_beta, on_m = slice(n_beta), slice(n_beta + 1, None)
        gradient, hessian = np.zeros((count, size)), np.zeros((count, size, size))
        for span in blocks(self.z.shape[1], BLOCK * 8 // beta.itemsize // count):
            parts = self.z[:, span], self.constraints[:, span], self.shares[rows, span]
            z, c, shares = (np.ascontiguousarray(each, beta.dtype) for each in parts)
            terms = scaled_terms(self.family, beta @ z)
            denominators = m @ c[:-1]
            denominators -= terms.scaled_q
            if not denominators.min() > 0:
                gradient += np.where(denominators.min(axis=1, keepdims=True) > 0, 0, np.nan)
            masses = shares / denominators
            e = masses * terms.scaled_q
            from_q, d_eta = e * terms.dlog_q, shares * terms.dlog_w
            d_eta += from_q
            gradient[:, on_beta] += d_eta @ z.T
            gradient[:, on_m] -= masses @ c.T
            if with_hessian:
                d_eta_m = from_q / denominators
                d2_eta = (from_q + d_eta_m * terms.scaled_q) * terms.dlog_q
                d2_eta += terms.second(shares, e)
                hessian[:, on_beta, on_beta] += _grams(d2_eta, z, z)
                hessian[:, on_beta, on_m] -= _grams(d_eta_m, z, c)
                hessian[:, on_m, on_m] += _grams(masses / denominators, c, c)
        hessian[:, on_m, on_beta] = hessian[:, on_beta, on_m].transpose(0, 2, 1)
        return Sums(gradient, hessian if with_hessian else None)


def _inverses(matrices: Floats) -> Floats:
    """Return the inverse of each matrix, or NaN if it is singular."""
    try:
        return np.linalg.inv(matrices)
    except np.linalg.LinAlgError:
        is_regular = np.isfinite(np.linalg.slogdet(matrices)[1])
        inverses = np.full_like(matrices, np.nan)
        inverses[is_regular] = np.linalg.inv(matrices[is_regular])
        return inverses


def _directions(basis: Floats, size: int) -> Floats:
    """Return the directions of `size` unknowns, of which beta comes first and keeps to `basis`."""
    n_beta, n_free = basis.shape
    directions = np.eye(size, size - n_beta + n_free, n_free - n_beta)
    directions[:n_beta, :n_free] = basis
    return directions


def _grams(weights: Floats, left: Floats, right: Floats) -> Floats:
    """Return ``(left * row) @ right.T`` for each row of the weights."""
    products = (left[:, None] * right).reshape(-1, left.shape[1])
    sums: Floats = weights @ products.T
    return sums.reshape(len(weights), len(left), len(right))


def _is_clear_maximum(curvature: Floats, inverse: Floats, n_free: int) -> Floats:
    """Whether the dual clearly has a minimum in the multipliers, and its profile a maximum."""
    inner = np.linalg.eigvalsh(curvature[:, n_free:, n_free:])
    # This corner of the inverse is the inverse of the profile's Hessian.
    outer = np.linalg.eigvalsh(inverse[:, :n_free, :n_free])
    return np.asarray(
        np.hstack([inner > _LEAST_CURVATURE, outer < 0, outer > -1 / _LEAST_CURVATURE]).all(axis=1)
    )
