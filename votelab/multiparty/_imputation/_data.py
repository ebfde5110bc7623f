"""What the imputation model imputes, and what it conditions on."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from votelab._core.arrays import Floats, unique_rows
from votelab._core.errors import InputError
from votelab._core.formulas import factor_variables, parse_formula, variables_of
from votelab._core.numerics import dependent_columns, rebased, steady_basis
from votelab._io.design import check_dates, covariates
from votelab.multiparty._data import (
    AMONG_FULL,
    Absences,
    Districts,
    Equations,
    Formulas,
    formula_list,
)
from votelab.multiparty._optimise import (
    KEEP_VOTES,
    check_enough,
)


class Variables:
    """``values`` holds the log votes in use, incomplete covariates, and the patterns' log-ratios.

    Complete covariates are ``predictors``. In the paper's ``joint`` model they are values too.
    ``names`` are those of the t's variables, which have log-ratios in place of the log votes.
    """

    predictor_names: list[str]

    def __init__(
        self,
        districts: Districts,
        absences: Absences,
        formula: Formulas,
        auxiliary: Sequence[str],
        patterns: bool,
        joint: bool,
    ) -> None:
        sheet, parties, self.notes = districts.sheet, districts.parties, list[str]()
        texts = dict.fromkeys(formula_list(formula, parties))
        used = [name for text in texts for name in variables_of(text, sheet)]
        names = list(dict.fromkeys([*used, *auxiliary]))
        if both := [name for name in names if name in parties.names]:
            raise InputError(f"{both[0]!r} is a party, so it cannot also be a covariate.")
        frame = covariates(sheet, names, complete=False)
        self.covariates = names
        for name in auxiliary:
            check_dates(sheet, name, frame[name])
        self.incomplete = [name for name in names if frame[name].isna().any()]
        for name in self.incomplete:
            if not pd.api.types.is_numeric_dtype(frame[name]):
                remedy = "Give missing categories a label of their own."
                sheet.validate(frame[name].notna(), name, f"only numbers can be imputed. {remedy}")
            if frame[name].nunique() < 2:
                raise InputError(f"{name!r} has fewer than two distinct values. Leave it out.")
            for term in (term for text in texts for term in parse_formula(text)):
                inside = name in set().union(*(factor_variables(f, sheet) for f in term.factors))
                if inside and [factor.expr for factor in term.factors] != [name]:
                    raise InputError(
                        f"{name!r} has missing values, and the formula turns it into {term}. Make "
                        "that a column of its own, so that the imputation model includes it."
                    )
            self.notes.append(f"Imputed values of {name!r}: {frame[name].isna().sum():,}.")
        gaps = frame[self.incomplete].to_numpy(dtype=float)
        frame[self.incomplete] = np.where(np.isnan(gaps), np.nanmean(gaps, axis=0), gaps)
        self.predictors = self._predictors(districts, formula, frame, auxiliary)
        check_enough(districts, absences, self.predictors.shape[1], 2)
        self._check_rank(districts, absences, gaps)
        columns = [np.log(np.where(absences.used, districts.shares, np.nan)), gaps]
        self.names = [*parties.equations, *self.incomplete]
        if joint:
            columns.append(self.predictors[:, 1:])
            self.names += self.predictor_names[1:]
            self.predictors, self.predictor_names = self.predictors[:, :1], ["Intercept"]
            self.basis = np.eye(1)
        # A t would take a variable's one common value for a spike, and shrink its scale to nothing.
        others = zip(self.names[len(parties.equations) :], np.hstack(columns[1:]).T, strict=True)
        self._commonest = {n: pd.Series(x).value_counts(normalize=True).max() for n, x in others}
        self.lumpy = [
            name
            for name, share in self._commonest.items()
            if share >= (0.5 if name in self.incomplete else 0.75)
        ]
        self.all_t = joint and not self.lumpy
        self.extended = bool(self.incomplete or len(auxiliary) or joint)
        self.n_completed = len(self.names)
        columns += self._patterns(districts, absences.censored) if patterns else []
        self.values = np.hstack(columns)

    def model_nu(self, nu: float | None) -> float | None:
        """The imputation model's degrees of freedom, or None to estimate them."""
        if nu is None and self.lumpy:
            self.notes.append(f"The imputation model is normal, as a t cannot fit {self.lumpy}.")
            return np.inf
        for name in self.lumpy:
            if nu is not None and self._commonest[name] >= 1 - 1 / (nu + len(self.names)):
                raise InputError(f"A t cannot fit {name!r}, which has one common value. Omit nu=.")
        return nu

    def _predictors(
        self, districts: Districts, formula: Formulas, frame: pd.DataFrame, auxiliary: Sequence[str]
    ) -> Floats:
        columns = {"Intercept": np.ones(len(frame))}
        for design in Equations(
            formula, districts.parties, districts.sheet, frame
        ).designs.values():
            design.check_rank()
            pairs = zip(design.names, design.matrix.T, strict=True)
            columns |= {name: x for name, x in pairs if name not in self.incomplete}
        complete = frame[[name for name in auxiliary if name not in self.incomplete]]
        for name, column in complete.items():
            if not pd.api.types.is_numeric_dtype(column) and column.nunique() > len(frame) / 2:
                raise InputError(f"{name!r} has {column.nunique()} categories. Leave it out.")
        plain = pd.get_dummies(complete, drop_first=True) if complete.shape[1] else complete
        columns = {**columns, **{str(name): plain[name].to_numpy(float) for name in plain}}
        matrix = np.column_stack(list(columns.values()))
        kept = np.delete(np.arange(len(columns)), dependent_columns(matrix))
        self.predictor_names = [list(columns)[j] for j in kept]
        # From coefficients on the predictors to those on the columns that they are named after.
        self.basis = steady_basis(matrix[:, kept])
        return rebased(matrix[:, kept], self.basis)

    def _check_rank(self, districts: Districts, absences: Absences, gaps: Floats) -> None:
        """Nothing could say how a covariate affects a variable that is seen at one value of it."""
        if absences.used[~districts.full].any():
            own = " Or use fit(), which can give that party a shorter formula of its own."
            checks = [
                (used, f", among the districts where the vote of {name!r} is used", own)
                for name, used in zip(districts.parties.names, absences.used.T, strict=True)
            ]
        else:
            checks = [(districts.full, AMONG_FULL, f" {KEEP_VOTES}")]
        for name, column in zip(self.incomplete, gaps.T, strict=True):
            checks.append((~np.isnan(column), f", among the rows where {name!r} is known", ""))
        for rows, among, remedy in checks:
            if not rows.all() and (found := dependent_columns(self.predictors[rows])):
                raise InputError(
                    f"{self.predictor_names[found[0]]!r} is constant, or collinear with other "
                    f"covariates{among}. Remove it, or merge categories.{remedy}"
                )

    def _patterns(self, districts: Districts, censored: np.ndarray) -> list[Floats]:
        """The unused log-ratios of each pattern of contestation, as variables of their own."""
        kinds, kind_of = unique_rows(districts.stood & censored[:, None])
        logs = np.log(np.where(districts.stood, districts.shares, np.nan))
        columns, rare = [], 0
        for k, stood in enumerate(kinds):
            if stood.sum() >= 2:
                rows, (*above, below) = kind_of == k, np.flatnonzero(stood)
                if rows.sum() < self.predictors.shape[1] + self.n_completed + len(above):
                    rare += 1
                    continue
                columns.append(np.where(rows[:, None], logs[:, above] - logs[:, [below]], np.nan))
                self.names += [f"{districts.parties.names[j]} in pattern {k}" for j in above]
        if rare:
            self.notes.append(f"Patterns too rare to have variables of their own: {rare}.")
        return columns
