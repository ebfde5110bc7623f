"""Whether the votes in use can identify the model, and least squares on them as a first guess."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.special import softmax

from votelab._core.arrays import Floats
from votelab._core.errors import InputError
from votelab._core.formulas import variables_of
from votelab._core.numerics import dependent_columns
from votelab._io.design import covariates
from votelab.multiparty._data import (
    AMONG_FULL,
    Absences,
    Districts,
    Equations,
    Formulas,
    Parties,
    formula_list,
)
from votelab.multiparty._likelihood import NU_RANGE, Likelihood, means

KEEP_VOTES = 'Or use the votes of partly contested districts: see absence="weak" or "ignorable".'


def check_gaps(districts: Districts, formula: Formulas) -> None:
    """A party's own covariate is often missing where it is absent, and those rows must stay."""
    sheet, parties = districts.sheet, districts.parties
    for text in dict.fromkeys(formula_list(formula, parties)):
        for name, gaps in covariates(sheet, variables_of(text, sheet), False).isna().items():
            for party, stood in zip(parties.names, districts.stood.T, strict=True):
                if gaps.any() and np.array_equal(gaps, ~stood):
                    raise InputError(
                        f"Column {name!r}: the value is missing wherever {party!r} is absent. Keep "
                        'those rows. If its absence is "ignorable", fill in 0 and use the column '
                        "only in that party's own formula, in a dict. Otherwise fill in the "
                        "values that it would have had."
                    ) from None


def check_enough(districts: Districts, absences: Absences, width: int, spare: int) -> None:
    """Each party's vote must be used in ``spare`` more districts than it has coefficients."""
    needed = width + spare
    names, used = districts.parties.names, absences.used.sum(axis=0)
    if used.min() >= needed:
        return
    if districts.full.all():
        raise InputError(
            f"Too few districts: every party stood in {len(districts.full)}, and the model needs "
            f"at least {needed}. Add districts, or use fewer covariates."
        )
    opposed = districts.stood[districts.stood.sum(axis=1) > 1].sum(axis=0)
    fewer = ", or use fewer covariates" * (width > 1)
    if rare := [
        f"{names[j]!r} stood in only {opposed[j]}" for j in np.flatnonzero(opposed < needed)
    ]:
        raise InputError(
            f"Too few districts: {'; '.join(rare)} against a rival, and with {len(names)} parties "
            f"each needs at least {needed}. Leave out the rarest{fewer}."
        )
    last = np.flatnonzero(~districts.stood.all(axis=0) & (absences.words == "last"))
    raise InputError(
        f"Too few districts: every party stood in {districts.full.sum()}, and votes are unused "
        f"wherever one of {[names[j] for j in last]} is absent. That leaves "
        f"{names[used.argmin()]!r} with {used.min()}, and it needs at least {needed}. To use those "
        f'votes, give these parties absence="weak" or "ignorable"{fewer}.'
    )


def check_rank(districts: Districts, absences: Absences, equations: Equations) -> None:
    """Each party's covariates must vary among the districts where its vote is used."""
    parties, designs = districts.parties, list(equations.designs.values())
    for design in designs:
        design.check_rank()
    if not absences.used[~districts.full].any():
        for design in designs:
            design.check_rank(
                districts.full, AMONG_FULL, f" {KEEP_VOTES}" * (not districts.full.all())
            )
        return
    own = dict(zip(parties.equations, equations.formulas, strict=True))
    for name, used in zip(parties.names, absences.used.T, strict=True):
        if name in own or len(designs) == 1:
            equations.designs[own.get(name, equations.formulas[0])].check_rank(
                used,
                f", among the districts where the vote of {name!r} is used",
                f" Or give {name!r} a shorter formula of its own, in a dict, with a party that "
                "stands everywhere as reference=.",
            )


def least_squares(
    districts: Districts, used: np.ndarray, matrices: list[Floats], has_prior: bool = False
) -> tuple[Floats, Floats]:
    """Coefficients, and residuals by party, from log votes less each district's mean of those used.

    Centring removes what the ratios cannot show, and treats no party as special.
    """
    parties, counts = districts.parties, np.maximum(used.sum(axis=1, keepdims=True), 1)

    def centred(values: Floats) -> Floats:
        return used * (values - (used * values).sum(axis=1, keepdims=True) / counts)

    logs, widths = np.log(np.where(used, districts.shares, 1)), [x.shape[1] for x in matrices]
    # The normal equations, a band of rows for each log-ratio.
    every, bands = np.hstack(matrices), []
    for x, own in zip(matrices, parties.embedding.T, strict=True):
        bands.append(x.T @ (every * (centred(own) @ parties.embedding).repeat(widths, axis=1)))
    left, targets = np.vstack(bands), (centred(logs) @ parties.embedding).T
    right = np.concatenate([x.T @ y for x, y in zip(matrices, targets, strict=True)])
    unit = np.where(np.diag(left) > 0, np.diag(left), np.inf) ** -0.5
    solution, _, rank, _ = np.linalg.lstsq(left * unit * unit[:, None], right * unit, 1e-13)
    if rank < len(left) and used[~districts.full].any() and not has_prior:
        raise InputError(
            "Some parties never meet the others, directly or through a common rival, in districts "
            "with like covariates. Fit each group of parties alone, or use fewer covariates."
        )
    coefficients = solution * unit
    return coefficients, centred(logs - means(matrices, coefficients) @ parties.embedding.T)


def initial_scatter(residuals: Floats, used: np.ndarray, parties: Parties) -> Floats:
    """A first guess, from the residuals of :func:`least_squares`."""
    residuals, used = residuals[used.any(axis=1)], used[used.any(axis=1)]
    ratios = residuals @ parties.contrast.T
    if exact := dependent_columns(ratios * (ratios.std(axis=0) > 1e-8)):
        raise InputError(
            f"The vote of {parties.equations[exact[0]]!r} is fixed exactly by the "
            "covariates and the other parties. Is a column repeated, or a vote in the formula?"
        )
    # Where a party is absent, it is given an independent error of its usual size.
    unseen = (residuals**2).sum(axis=0) * (len(used) / used.sum(axis=0) - 1)
    squares = ratios.T @ ratios + (parties.contrast * unseen) @ parties.contrast.T
    return squares / len(used)


_PROPOSAL_NU = 12  # heavier tails than the posterior's keep the weights bounded
_STALLS = 3


class Mode(NamedTuple):
    point: Floats
    factor: Floats  # its product with its transpose is the covariance; NaN if there is no peak
    converged: bool


@dataclass(frozen=True)
class Posterior:
    likelihood: Likelihood
    prior_mean: Floats | float = 0.0
    prior_precision: Floats | float = 0.0
    named: Callable[[Floats], Floats] = np.asarray  # a linear map to the parameters of the prior

    def _log_prior(self, points: Floats) -> Floats:
        return (
            -(self.prior_precision * (self.named(points) - self.prior_mean) ** 2).sum(axis=-1) / 2
        )

    def _evaluate(self, point: Floats) -> tuple[float, Floats]:
        try:
            with np.errstate(all="ignore"):
                value, gradient = self.likelihood.value_and_gradient(point)
        except np.linalg.LinAlgError:  # a trial step went too far
            return -np.inf, point
        gap = self.named(point) - self.prior_mean
        pull = self.named(np.eye(len(point))) @ (self.prior_precision * gap)
        return value + float(self._log_prior(point)), gradient - pull

    def _curvature(self, point: Floats, size: int) -> tuple[Floats, Floats]:
        """Eigenvalues and scaled eigenvectors of the first ``size`` parameters' information."""
        slopes = self.named(np.eye(len(point)))
        information = (slopes * self.prior_precision) @ slopes.T - self.likelihood.hessian(point)
        unit = (np.abs(np.diag(information))[:size] + 1e-300) ** -0.5
        values, vectors = np.linalg.eigh(information[:size, :size] * unit * unit[:, None])
        return values, np.pad(unit[:, None] * vectors, ((0, len(point) - size), (0, 0)))

    def at(self, point: Floats, converged: bool = True) -> Mode:
        """The normal approximation. A nu at its limit is held there."""
        values, vectors = self._curvature(point, len(point) - self.likelihood.at_limit(point))
        peak = bool(values.min() > 1e-13)
        # The symmetric root does not depend on the signs that the eigenvectors happen to get.
        basis = vectors / np.linalg.norm(vectors, axis=1, keepdims=True).clip(1e-300)
        factor = (vectors / np.sqrt(values if peak else np.nan)) @ basis[: len(values)].T
        return Mode(point, factor, converged and peak)

    def maximise(
        self,
        point: Floats,
        max_iter: int,
        tick: Callable[[], object],
        rough: Self | None = None,
        tolerance: float = 1e-6,
    ) -> tuple[Floats, bool]:
        """Newton's method, with steps that are halved until they climb. Also whether it arrived.

        Curvature is the costly part, and only sets the pace: the exact slope decides where the
        climb ends. So a ``rough`` posterior may supply it, for as long as the gains fall fast.
        """
        likelihood, k = self.likelihood, self.likelihood.n_coefficients
        (value, gradient), gain, stalls = self._evaluate(point), np.inf, 0
        for _ in range(max_iter):
            tick()
            pinned = likelihood.at_limit(point) and gradient[-1] * (point[-1] - 1) > 0
            guide = rough if rough and stalls < _STALLS else self
            # Near the top, a step is too short to change it much.
            if guide is self or stalls or gain > 1 or likelihood.at_limit(point):
                values, vectors = guide._curvature(point, len(point) - pinned)
            step = vectors @ (gradient @ vectors / np.maximum(np.abs(values), 1e-12))
            gain, earlier = float(step @ gradient), gain
            stalls += earlier / 2 < gain < 1
            step /= max(1, np.abs(step[k:]).max() / 1.5)
            for _ in range(30):
                trial = point + step
                if likelihood.fixed_nu is None:
                    trial[-1] = np.clip(trial[-1], *NU_RANGE)
                new_value, new_gradient = self._evaluate(trial)
                if new_value >= value - 1e-9 and np.isfinite(new_gradient).all():
                    break
                step /= 2
            else:
                return point, gain < 1e-4
            point, value, gradient = trial, new_value, new_gradient
            if gain < tolerance:
                return point, True
        return point, False

    def importance_sample(
        self, mode: Mode, draws: int, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """Draws from a t around the mode, and weights that turn them into the exact posterior."""
        size = mode.factor.shape[1]
        errors = rng.standard_normal((draws, size))
        errors /= np.sqrt(rng.chisquare(_PROPOSAL_NU, (draws, 1)) / _PROPOSAL_NU)
        points = mode.point + errors @ mode.factor.T
        proposal = -(_PROPOSAL_NU + size) / 2 * np.log1p((errors**2).sum(axis=1) / _PROPOSAL_NU)
        allowed = np.abs(points - mode.point)[:, self.likelihood.n_coefficients :].max(axis=1) < 8
        if self.likelihood.fixed_nu is None:
            allowed &= np.abs(points[:, -1] - points[:, -1].clip(*NU_RANGE)) < 1e-6
        log_weights = np.full(draws, -1e300)
        if allowed.any():
            log_weights[allowed] = self.likelihood.values(points[allowed])
        weights = softmax(log_weights + self._log_prior(points) - proposal)
        return points, weights * allowed
