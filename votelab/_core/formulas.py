"""Parse and validate formulas, and translate what people from R and Stata type.

formulaic builds the terms. The checks here refuse what it would drop or change in silence.
"""

import ast
import re
from collections.abc import Container
from functools import lru_cache

from formulaic import Formula, SimpleFormula
from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser
from formulaic.parser.algos import tokenize
from formulaic.parser.types import ASTNode, Factor, Token
from formulaic.transforms import TRANSFORMS

from votelab._core.errors import InputError, check_type

_QUOTED = r"""`[^`]*`|'[^']*'|"[^"]*\""""
_DOTTED = r"(?<![\w.])(?!np\.|contr\.)[^\W\d]\w*(?:\.\w+)+(?![\w.(])"
# What people type in R or Stata, and what to write instead.
_TRANSLATIONS = {
    r"#|\b(i|c|ib\d+)\.[A-Za-z_]|\bfactor\(": (
        "Write C(x) for i.x or factor(x), x for c.x, x:z for x#z and x*z for x##z."
    ),
    r"\brelevel\(": "Write C(x, contr.treatment('a')) to make 'a' the reference category.",
    r"\boffset\(": "No model takes an offset. Remove it, or give its column a coefficient.",
    r"\bcbind\(": (
        "There is no cbind(). Join covariates with +. Name parties in parties=, and give a roll "
        "call's outcome as one column of 0 and 1."
    ),
    r"(?<![\w.])\.(?![\w.])": "A dot cannot stand for the other columns. Name each covariate.",
    r"\w\$\w": "Write x for data$x.",
    r"\b(s|te|ns|rcs)\(": "There are no smooth terms. Write bs(x, df=4) for a fixed spline.",
    r"\b(as\.\w+|is\.na|cut|interaction)\(": "R's functions cannot be used. Make the column first.",
    r"\blog\([^(),]*,": "Write log2(x) or log10(x) for another base.",
    r"(?<![\w.])(sqrt|ifelse|log1p)\(": "Write np.sqrt(x), np.log1p(x) or np.where(test, a, b).",
    r"(?<![\w.])(mean|sd)\(": "Write center(x) or scale(x) to centre or standardise a column.",
    r"%in%|\b(TRUE|FALSE)\b": "Write x.isin([1, 2]) for %in%, and True and False.",
    r"&|\|\||[<>=][^(),]*\||!(?!=)": "Write (x > 0) & (z > 0), (x > 0) | (z > 0) or ~(x > 0).",
}


def hint(formula: str) -> str:
    """Return the translations of any R or Stata in a formula, to follow an error's message."""
    code = re.sub(_QUOTED, "_", formula)
    return "".join(f" {text}" for typed, text in _TRANSLATIONS.items() if re.search(typed, code))


def parse_formula(formula: str) -> SimpleFormula:
    """Return the terms of a formula's right side, unless one would not mean what it says."""
    check_type(formula, str, "a formula such as '~ x1 + C(region)'")
    return _parse(formula)


@lru_cache  # a fit asks several times, and parsing is slow
def _parse(formula: str) -> SimpleFormula:
    try:
        text = _with_powers(formula)
        parsed = Formula(text)
        if not isinstance(parsed, SimpleFormula):
            raise InputError(
                f"The formula {formula!r} must have only a right side, as in '~ x1 + x2'."
                + hint(formula)
            )
        _check_operators(DefaultFormulaParser().get_ast(text), formula)
        for factor in (factor for term in parsed for factor in term.factors):
            _check_conditions(factor, formula)
    except InputError:
        raise
    except (FormulaicError, SyntaxError, ValueError, TypeError, KeyError, AttributeError) as error:
        cause = hint(formula).strip() or str(error).partition("\n")[0]
        raise InputError(f"The formula {formula!r} cannot be read: {cause}") from None
    return parsed


def _with_powers(formula: str) -> str:
    """Write ``**`` for each caret inside a function, where it would be Python's bitwise XOR."""

    def power(found: re.Match[str]) -> str:
        if found[0] != "^":
            return found[0]
        if not re.match(r"[\s(-]*\.?\d", found.string[found.end() :]):
            raise InputError(
                f"In {formula!r}, the caret could be a power or an either-or. Write ** or !=."
            )
        return "**"

    text = formula
    for token in reversed(list(tokenize(formula)) if "^" in formula else []):
        if token.kind is Token.Kind.PYTHON:
            start, end = token.source_start or 0, (token.source_end or 0) + 1
            text = text[:start] + re.sub(rf"{_QUOTED}|\^", power, text[start:end]) + text[end:]
    return text


def _terms(node: ASTNode | Token) -> set[frozenset[str]]:
    """Return the terms that part of a formula makes, each as a set of factors."""
    return {frozenset(factor.expr for factor in term.factors) for term in node.to_terms()}


def _check_operators(node: ASTNode | Token | None, formula: str) -> None:
    """Reject arithmetic outside I(), where x^2 and x*x are just x, and x - z ignores z."""
    if not isinstance(node, ASTNode):
        return
    for argument in node.args:
        _check_operators(argument, formula)
    if len(node.args) != 2 or node.operator.symbol not in ("^", "**", "*", ":", "/", "-"):
        return
    symbol, (left, right) = node.operator.symbol, map(_terms, node.args)
    name = ":".join(sorted(min(left, key=sorted, default=["x"])))
    twice = set().union(*left) & set().union(*right)
    if symbol in ("^", "**") and len(left) == 1:
        problem = f"a power of {name} is only {name} again. Write I({name}**2) for its square"
    elif symbol in ("*", ":", "/") and 1 in (len(left), len(right)) and twice:
        name = min(twice)
        problem = f"{name}{symbol}{name} is only {name} again. Write I({name}**2) for its square"
    elif symbol == "-" and not right & left and right != {frozenset("1")}:
        problem = "a minus sign removes a term that is not there. Write I(x - z) for a difference"
    else:
        return
    raise InputError(f"In {formula!r}, {problem}.")


def _nodes(factor: Factor) -> list[ast.AST]:
    """Return the nodes of a factor's Python code, if it has any."""
    code = re.sub("`[^`]*`", "(0)", factor.expr) if factor.eval_method.value == "python" else ""
    return list(ast.walk(ast.parse(code)))


def _check_conditions(factor: Factor, formula: str) -> None:
    """Reject conditions that R and Python both accept, but with different meanings."""
    for node in _nodes(factor):
        match node:
            case ast.BinOp(ast.Compare(), ast.Add(), ast.Compare()):  # True + True is True
                raise InputError(
                    f"In {formula!r}, a sum of two conditions would mean 'either'. Write "
                    "1*(x > 0) + (z > 0) to count them, or (x > 0) | (z > 0) for either."
                )
            case ast.Compare(comparators=[ast.BinOp(ast.Constant(), ast.BitAnd() | ast.BitOr())]):
                raise InputError(f"In {formula!r}, a comparison needs brackets.{hint(formula)}")


def factor_variables(factor: Factor, columns: Container[str]) -> set[str]:
    """Return the names of the columns that one factor uses."""
    if factor.eval_method.value != "python":
        return {factor.expr} if factor.eval_method.value == "lookup" else set()
    tree = _nodes(factor)
    called = {node.func for node in tree if isinstance(node, ast.Call)}
    used = {node.id for node in tree if isinstance(node, ast.Name) and node not in called}
    quoted = re.findall("`([^`]*)`", factor.expr)
    return {*quoted, *(name for name in used if name not in TRANSFORMS or name in columns)}


def factors_of(formula: str) -> list[Factor]:
    """Return the factors of every term."""
    return [factor for term in parse_formula(formula) for factor in term.factors]


def coded_variables(formula: str, columns: Container[str]) -> set[str]:
    """Return the columns that a formula puts inside ``C()``."""
    coded = [factor for factor in factors_of(formula) if re.search(r"\bC\(", factor.expr)]
    return {name for factor in coded for name in factor_variables(factor, columns)}


def variables_of(formula: str, columns: Container[str]) -> list[str]:
    """Return the columns that a formula uses, including any inside a function."""
    names = set[str]()
    for factor in factors_of(formula):
        for name in re.findall(_DOTTED, re.sub(_QUOTED, "_", factor.expr)):
            if name in columns and factor.eval_method.value == "python":
                raise InputError(f"In {formula!r}, write `{name}`: a dot needs backticks there.")
        names |= factor_variables(factor, columns)
    for name in sorted(names):
        check_translated(name, columns)
    return sorted(names)


def check_translated(name: str, columns: Container[str]) -> None:
    """Raise an InputError if what stands for a column is R or Stata instead, as i.region is."""
    if hint(name) and name not in columns:
        raise InputError(f"The table has no column {name!r}.{hint(name)}")
