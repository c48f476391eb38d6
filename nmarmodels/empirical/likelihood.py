"""The dual of the empirical likelihood, and its exact derivatives.

The whole folder uses these symbols. Sums run over respondents.

    d, N    a unit's weight, and the population size
    a, t    a respondent's share of the population, d / N, and the nonrespondents', 1 - sum a
    z       the response model's regressors: 1, the outcome and the covariates
    w, q    the probability of responding at eta = z'beta, and 1 - w; (log w)' is d log w / d eta
    x, mu   the auxiliaries, and their population means
    g, pi   the indicators of a unit's group, and the groups' population shares

A group is a stratum whose share is a constraint. Without such strata there is one group, and its
constraint is sum p = 1. The likelihood (Qin, Leung and Shao, 2002) gives each respondent a mass p:

    maximise  sum a log(w p) + t log(sum p q)    subject to  sum p x = mu,  sum p g = pi.

At a given beta the solution is p = a / D, where the multipliers (tau, lambda, alpha) minimise the
dual L, which is convex in them:

    D = alpha'g + lambda'x - exp(tau) q,
    L = sum a (log w - log D) - t tau + mu'lambda + pi'alpha - 1.

That minimum is the profile likelihood of beta, up to a constant. In theta = (beta, tau, lambda,
alpha), with r = exp(tau) q / D, a respondent has the gradients

    s   = d log p / d theta     = (r (log q)' z,  r,  -x / D,  -g / D),
    psi = d log(w p) / d theta  = s + ((log w)' z,  0,  0,  0),

and with c = (x, g), m = (lambda, alpha) and e = a r, L has the gradient and Hessian

    G = sum a psi + (0, -t, mu, pi),

    H[beta, beta] = sum (a (log w)'' + e (log q)'' + e (1 + r) (log q)'^2) z z',
    H[beta, tau]  = sum e (1 + r) (log q)' z,      H[tau, tau] = sum e (1 + r),
    H[beta, m]    = -sum (e / D) (log q)' z c',    H[tau, m]   = -sum (e / D) c',
    H[m, m]       = sum (p / D) c c'.

H is diagonal in alpha, so thousands of strata cost little.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nmarmodels.arrays import Floats, Ints, blocks
from nmarmodels.families import ResponseFamily
from nmarmodels.numerics.link_terms import ScaledTerms, scaled_terms
from nmarmodels.numerics.products import Design

#: The outcome's index among the coefficients, after the intercept.
OUTCOME = 1


class Contributions(NamedTuple):
    """What a block of respondents contributes at one value of the unknowns."""

    span: slice
    terms: ScaledTerms
    denominators: Floats
    #: r, which at the solution is the number of nonrespondents that each respondent stands for.
    odds: Floats


@dataclass(frozen=True)
class Derivatives:
    """L with its gradient and Hessian at theta = (beta, tau, lambda, alpha).

    The Hessian is ``[[dense, cross], [cross', diag(diagonal)]]``, with alpha last.
    """

    theta: Floats
    n_beta: int
    value: float
    gradient: Floats
    dense: Floats
    cross: Floats
    diagonal: Floats
    denominators: Floats

    @cached_property
    def _schur_complement(self) -> Floats:
        """The Hessian with alpha eliminated."""
        return self.dense - (self.cross / self.diagonal) @ self.cross.T

    def solve(self, right: Floats, basis: Floats | None = None) -> Floats:
        """Apply the inverse Hessian to the rows of `right`, with beta moving only along `basis`.

        Without a basis, beta does not move.
        """
        k, n_dense, matrix = self.n_beta, len(self.dense), self._schur_complement
        by_group = right[..., n_dense:] / self.diagonal
        reduced = (right[..., :n_dense] - by_group @ self.cross.T).T
        if basis is None:
            head: Floats = np.zeros_like(reduced)
            head[k:] = np.linalg.solve(matrix[k:, k:], reduced[k:])
        elif basis.shape == (k, k):
            head = np.linalg.solve(matrix, reduced)
        else:
            matrix = np.concatenate([basis.T @ matrix[:k], matrix[k:]])
            matrix = np.hstack([matrix[:, :k] @ basis, matrix[:, k:]])
            moves = np.linalg.solve(matrix, np.concatenate([basis.T @ reduced[:k], reduced[k:]]))
            head = np.concatenate([basis @ moves[: basis.shape[1]], moves[basis.shape[1] :]])
        return np.concatenate([head.T, by_group - head.T @ self.cross / self.diagonal], axis=-1)

    @cached_property
    def _beta_rows(self) -> Floats:
        return np.hstack([self.dense[: self.n_beta], self.cross[: self.n_beta]])

    @cached_property
    def tangent(self) -> Floats:
        """The derivative of theta in each element of beta, as the multipliers v stay optimal.

        By the implicit function theorem it is T = (I, -H[beta, v] H[v, v]^-1).
        """
        return np.eye(*self._beta_rows.shape) - self.solve(self._beta_rows)

    @property
    def profile_gradient(self) -> Floats:
        """The gradient of the profile likelihood: T G, which is G[beta] at the exact minimum."""
        gradient: Floats = self.tangent @ self.gradient
        return gradient

    @property
    def profile_hessian(self) -> Floats:
        """The Hessian of the profile: H[beta, beta] - H[beta, v] H[v, v]^-1 H[v, beta]."""
        hessian = self.tangent @ self._beta_rows.T
        symmetric: Floats = (hessian + hessian.T) / 2
        return symmetric


@dataclass(frozen=True)
class Likelihood:
    """The respondents and the population targets at one set of weights.

    The designs hold `z` and `x`, which are whitened; the first row of `z` is the intercept.
    Respondents are sorted by group. `shares`, `targets` and `group_shares` are a, mu and pi.
    """

    family: ResponseFamily
    response: Design
    auxiliary: Design
    groups: Ints
    shares: Floats
    targets: Floats
    group_shares: Floats
    #: The gradient of a linear term that makes a subsample's L follow the whole sample's.
    correction: Floats | float = 0.0

    @property
    def z(self) -> Floats:
        """The response model's regressors, a row for each."""
        return self.response.rows

    @property
    def x(self) -> Floats:
        """The auxiliaries, a row for each."""
        return self.auxiliary.rows

    @cached_property
    def responding(self) -> float:
        """The respondents' share of the population."""
        return float(self.shares.sum())

    @property
    def missing(self) -> float:
        """The nonrespondents' share of the population, t."""
        return 1 - self.responding

    @property
    def scale(self) -> float:
        """The ordinary size of the likelihood's curvature, by which tolerances are measured."""
        return self.responding * self.missing

    def split(self, theta: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """Cut the last axis of theta into beta, tau, lambda and alpha."""
        tau_at, alpha_at = len(self.z), len(self.z) + 1 + len(self.x)
        return (
            theta[..., :tau_at],
            theta[..., tau_at],
            theta[..., tau_at + 1 : alpha_at],
            theta[..., alpha_at:],
        )

    def join(self, beta: Floats, tau: float = 0.0) -> Floats:
        """Return theta with lambda = 0 and alpha = 1. At tau = 0 that makes D = w."""
        return np.concatenate([beta, [tau], np.zeros(len(self.x)), np.ones(len(self.group_shares))])

    def linear_part(self, lam: Floats, alpha: Floats, span: slice = slice(None)) -> Floats:
        """Return alpha'g + lambda'x for each respondent in the span."""
        intercepts = alpha if alpha.shape[-1] == 1 else alpha[..., self.groups[span]]
        linear: Floats = lam @ self.x[:, span]
        linear += intercepts
        return linear

    def rows(self, theta: Floats) -> Iterator[Contributions]:
        """Yield the respondents' contributions, a block at a time."""
        beta, tau, lam, alpha = self.split(theta)
        for span in blocks(len(self.shares)):
            terms = scaled_terms(self.family, beta @ self.z[:, span], float(tau))
            denominators = self.linear_part(lam, alpha, span)
            denominators -= terms.scaled_q
            yield Contributions(span, terms, denominators, terms.scaled_q / denominators)

    def denominators(self, theta: Floats) -> Floats:
        """Return each respondent's D, whatever its sign."""
        with np.errstate(all="ignore"):
            return np.concatenate([rows.denominators for rows in self.rows(theta)])

    def lifted(self, theta: Floats, denominators: Floats | None = None) -> Floats:
        """Return theta with alpha so raised that the least D is as far above 0 as it was below."""
        lifted = theta.copy()
        least = (self.denominators(theta) if denominators is None else denominators).min()
        self.split(lifted)[3][:] -= 2 * min(least, 0.0)
        return lifted

    def log_mass_gradients(self, rows: Contributions) -> Floats:
        """Return s, a column for each respondent."""
        members = self.groups[rows.span] == np.arange(len(self.group_shares))[:, None]
        on_beta = self.z[:, rows.span] * (rows.odds * rows.terms.dlog_q)
        on_m = np.vstack([self.x[:, rows.span], members]) / -rows.denominators
        return np.vstack([on_beta, rows.odds, on_m])

    def add_by_group(self, totals: Floats, values: Floats, span: slice) -> None:
        """Add the columns of `values`, which belong to the span, to their groups' totals."""
        groups = self.groups[span]
        if groups[0] == groups[-1]:
            totals[..., groups[0]] += values.sum(axis=-1)
        else:
            starts = np.flatnonzero(np.diff(groups, prepend=-1))
            totals[..., groups[starts]] += np.add.reduceat(values, starts, axis=-1)

    def scores_along(self, directions: Floats, rows: Contributions) -> Floats:
        """Return v'psi for each direction v of theta and each respondent, without forming psi."""
        beta, tau, lam, alpha = self.split(directions)
        change = beta @ self.z[:, rows.span]
        change *= rows.terms.dlog_w + rows.odds * rows.terms.dlog_q
        change += tau[:, None] * rows.odds
        change -= self.linear_part(lam, alpha, rows.span) / rows.denominators
        return change

    def gradient(self, theta: Floats, values: Floats) -> tuple[Floats, float]:
        """Return G alone, which costs a third as much, and sum p values; NaN unless D > 0."""
        gradient, total = self.linear_gradient.copy(), 0.0
        on_beta, _, on_means, on_groups = self.split(gradient)
        for span, terms, denominators, odds in self.rows(theta):
            shares = self.shares[span]
            masses = shares / denominators
            on_beta += self.z[:, span] @ (shares * (terms.dlog_w + odds * terms.dlog_q))
            gradient[len(self.z)] += shares @ odds
            on_means -= self.x[:, span] @ masses
            self.add_by_group(on_groups, -masses, span)
            total += float(masses @ values[span]) if denominators.min() > 0 else np.nan
        return gradient, total

    def information(self, theta: Floats) -> Floats:
        """Return -sum p (log w)' (log q)' z z': that on beta, if no outcome were missing."""
        total = np.zeros((len(self.z), len(self.z)))
        with np.errstate(all="ignore"):
            for span, terms, denominators, _ in self.rows(theta):
                weights = self.shares[span] / denominators * terms.dlog_w * terms.dlog_q
                total -= self.response.product(weights, self.response, span)
        return total

    @cached_property
    def linear_gradient(self) -> Floats:
        """The part of G that does not depend on theta: (0, -t, mu, pi)."""
        parts = [np.append(np.zeros(len(self.z)), -self.missing), self.targets, self.group_shares]
        linear: Floats = np.concatenate(parts) + self.correction
        return linear

    def derivatives(self, theta: Floats, in_beta: bool = True) -> Derivatives | None:
        """Evaluate L, G and H, or return None where they do not exist.

        Unless `in_beta`, the rows of H for beta are left at zero.
        """
        with np.errstate(all="ignore"):
            found = self._accumulate(theta, in_beta)
            if found is None or not np.isfinite(found.value + found.dense.sum()):
                return None
        return found

    def _accumulate(self, theta: Floats, in_beta: bool) -> Derivatives | None:
        tau, n_groups, size = len(self.z), len(self.group_shares), len(self.z) + 1 + len(self.x)
        beta, lam, response, auxiliary = (
            slice(tau),
            slice(tau + 1, size),
            self.response,
            self.auxiliary,
        )
        value, gradient, upper = 0.0, self.linear_gradient.copy(), np.zeros((size, size))
        cross, diagonal = np.zeros((size, n_groups)), np.zeros(n_groups)
        all_denominators = np.empty(len(self.shares))

        def add(totals: Floats, rows: Floats, weights: Floats, span: slice) -> None:
            if n_groups == 1:
                totals[:, 0] += rows @ weights
            else:
                self.add_by_group(totals, rows * weights, span)

        for span, terms, denominators, odds in self.rows(theta):
            if not denominators.min() > 0:
                return None
            shares, z, x = self.shares[span], self.z[:, span], self.x[:, span]
            p, e = shares / denominators, shares * odds
            p_over_d, e_over_d, d2_tau = p / denominators, p * odds, e * (1 + odds)
            all_denominators[span] = denominators

            value += float(shares @ terms.log_w_over(denominators))
            gradient[beta] += z @ (shares * terms.dlog_w + e * terms.dlog_q)
            gradient[tau] += e.sum()
            gradient[lam] -= x @ p
            self.add_by_group(gradient[size:], -p, span)
            upper[tau, tau] += d2_tau.sum()
            upper[tau, lam] -= x @ e_over_d
            upper[lam, lam] += auxiliary.product(p_over_d, auxiliary, span)
            add(cross[lam], x, p_over_d, span)
            self.add_by_group(cross[tau], -e_over_d, span)
            self.add_by_group(diagonal, p_over_d, span)
            if in_beta:
                d_eta_tau, d_eta_m = d2_tau * terms.dlog_q, -e_over_d * terms.dlog_q
                d2_eta = terms.second(shares, e) + d_eta_tau * terms.dlog_q
                upper[beta, beta] += response.product(d2_eta, response, span)
                upper[beta, tau] += z @ d_eta_tau
                upper[beta, lam] += response.product(d_eta_m, auxiliary, span)
                add(cross[beta], z, d_eta_m, span)

        upper[lam, tau], upper[tau:, beta] = upper[tau, lam], upper[beta, tau:].T
        # A group that a replicate leaves out altogether keeps its alpha.
        diagonal[self.group_shares == 0] = 1.0
        value += float(self.linear_gradient @ theta - 1)
        return Derivatives(theta, tau, value, gradient, upper, cross, diagonal, all_denominators)
