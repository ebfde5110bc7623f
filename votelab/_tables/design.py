"""Design matrices from formulas, with errors that name the row or the column."""

import ast
import re
import warnings
from collections.abc import Callable, Collection
from typing import Any

import numpy as np
import pandas as pd
from formulaic import Formula, SimpleFormula
from formulaic.errors import DataMismatchWarning, FormulaicError
from formulaic.parser.types import Factor
from formulaic.transforms import TRANSFORMS

from votelab._core.arrays import Floats
from votelab._core.errors import InputError, check_type
from votelab._core.linear import dependent_columns
from votelab._tables.sheet import Sheet, label_key

MAX_COLUMNS = 500


def parse_formula(formula: str) -> SimpleFormula:
    check_type(formula, str, "a formula such as '~ x1 + C(region)'")
    try:
        parsed = Formula(formula)
    except (FormulaicError, SyntaxError) as error:
        cause = str(error).splitlines()[0]
        raise InputError(f"The formula {formula!r} cannot be read: {cause}") from None
    if not isinstance(parsed, SimpleFormula):
        raise InputError(f"The formula {formula!r} must have only a right side, as in '~ x1 + x2'.")
    return parsed


def factor_variables(factor: Factor, sheet: Sheet) -> set[str]:
    if factor.eval_method.value != "python":
        return {factor.expr} if factor.eval_method.value == "lookup" else set()
    tree = list(ast.walk(ast.parse(re.sub("`[^`]*`", "(0)", factor.expr))))
    called = {node.func for node in tree if isinstance(node, ast.Call)}
    used = {node.id for node in tree if isinstance(node, ast.Name) and node not in called}
    quoted = re.findall("`([^`]*)`", factor.expr)
    return {*quoted, *(name for name in used if name not in TRANSFORMS or sheet.has(name))}


def variables_of(formula: str, sheet: Sheet) -> list[str]:
    """The columns that a formula uses, including any inside a function."""
    factors = (factor for term in parse_formula(formula) for factor in term.factors)
    return sorted({name for factor in factors for name in factor_variables(factor, sheet)})


def covariates(sheet: Sheet, names: Collection[str], complete: bool = True) -> pd.DataFrame:
    """Each column as numbers, or as a category with no unused levels."""
    columns = {}
    for name in names:
        column = sheet.variable(name).reset_index(drop=True)
        if complete:
            sheet.refuse(
                column.isna(), name, "the value is missing. Fill it in, or remove the row."
            )
        if not pd.api.types.is_numeric_dtype(column):
            kind = column.dtype if column.dtype == "category" else object
            column = column.astype(kind).astype("category").cat.remove_unused_categories()
        elif column.dtype not in (float, int):  # a narrow integer would overflow in a square
            column = column.astype(
                float if column.isna().any() or column.dtype.kind == "f" else int
            )
        columns[name] = column
    return pd.DataFrame(columns, pd.RangeIndex(len(sheet)), copy=False)


class Design:
    """A formula's columns, and the means to build the same columns for new rows."""

    def __init__(self, formula: str, sheet: Sheet, frame: pd.DataFrame | None = None) -> None:
        self.formula, self.variables = formula, variables_of(formula, sheet)
        frame = covariates(sheet, self.variables) if frame is None else frame[self.variables]
        self._kinds = frame.dtypes
        for name in frame:
            coded = frame[name].dtype == "category" or f"C({name}" in formula.replace(" ", "")
            if coded and (levels := frame[name].nunique()) > MAX_COLUMNS:
                raise InputError(f"{name!r} has {levels:,} categories; the limit is {MAX_COLUMNS}.")
        table = self._build(parse_formula(formula).get_model_matrix, frame, sheet)
        self.names, self._spec = [str(name) for name in table.columns], table.model_spec
        self.matrix = self._finite(table, sheet)
        if not 0 < len(self.names) <= MAX_COLUMNS:
            raise InputError(f"The formula {formula!r} must make 1 to {MAX_COLUMNS} columns.")
        for row in (0, len(frame) - 1) if "(" in formula else ():
            alone = self._build(self._spec.get_model_matrix, frame.iloc[[row]], sheet)
            if not np.allclose(alone, self.matrix[row]):
                raise InputError(
                    f"In {formula!r}, one row's value depends on the other rows, so predictions "
                    "would be wrong. Use center(x) or scale(x), or make the column beforehand."
                )

    def apply(self, sheet: Sheet) -> Floats:
        """Read each column as the kind that it was in the fit."""
        frame = pd.DataFrame(index=pd.RangeIndex(len(sheet)))
        for name, kind in self._kinds.items():
            if kind == "category":
                position = {label_key(level): k for k, level in enumerate(kind.categories)}
                codes = (
                    sheet.labels(name).astype(object).map(label_key).map(position).to_numpy(float)
                )
                sheet.refuse(np.isnan(codes), name, f"it must be one of {list(kind.categories)}.")
                frame[name] = pd.Categorical.from_codes(codes.astype(int), dtype=kind)
            else:
                column = covariates(sheet, [name])[name]
                frame[name] = sheet.numbers([name])[:, 0] if column.dtype == "category" else column
        return self._finite(self._build(self._spec.get_model_matrix, frame, sheet), sheet)

    def check_rank(self, rows: Any = slice(None), among: str = "") -> None:
        if found := dependent_columns(self.matrix[rows]):
            raise InputError(
                f"{self.names[found[0]]!r} is constant, or collinear with the columns before it"
                f"{among}. Remove it from the formula {self.formula!r}, or merge categories."
            )

    def _build(self, make: Callable[..., Any], frame: pd.DataFrame, sheet: Sheet) -> Any:
        try:
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("error", DataMismatchWarning)
                return make(frame, na_action="ignore")
        except (FormulaicError, DataMismatchWarning, TypeError, ValueError) as error:
            raise InputError(
                f"The formula {self.formula!r} cannot be applied to {sheet.source}: {error}"
            ) from None

    def _finite(self, table: pd.DataFrame, sheet: Sheet) -> Floats:
        matrix = table.to_numpy(dtype=float)
        for name, column in zip(table.columns, matrix.T, strict=True):
            sheet.refuse(~np.isfinite(column), name, "the formula gives no finite value.")
        return matrix
