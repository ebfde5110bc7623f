"""Formulas as people from R and Stata type them: nothing that was typed may vanish."""

import ast
import re
from collections.abc import Container

from formulaic import Formula, SimpleFormula
from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser
from formulaic.parser.algos import tokenize
from formulaic.parser.types import ASTNode, Factor, Token
from formulaic.transforms import TRANSFORMS

from votelab._core.errors import InputError, check_type

_QUOTED = r"""`[^`]*`|'[^']*'|"[^"]*\""""
_ELSEWHERE = re.compile(r"#|\b(i|c|ib\d+)\.[A-Za-z_]|\bfactor\(")


def parse_formula(formula: str) -> SimpleFormula:
    check_type(formula, str, "a formula such as '~ x1 + C(region)'")
    try:
        text = _with_powers(formula)
        parsed = Formula(text)
        if not isinstance(parsed, SimpleFormula):
            raise InputError(
                f"The formula {formula!r} must have only a right side, as in '~ x1 + x2'."
            )
        _check_operators(DefaultFormulaParser().get_ast(text), formula)
        for factor in (factor for term in parsed for factor in term.factors):
            _check_sums(factor, formula)
    except InputError:
        raise
    except (FormulaicError, SyntaxError, ValueError, TypeError, KeyError, AttributeError) as error:
        cause = str(error).partition("\n")[0]
        raise InputError(
            f"The formula {formula!r} cannot be read: {cause}{hint(formula)}"
        ) from None
    return parsed


def hint(formula: str) -> str:
    translation = " Write C(x) for i.x or factor(x), x for c.x, x:z for x#z and x*z for x##z."
    functions = " Write np.sqrt(x), np.where(test, a, b) for ifelse, and (x > 0) & (z > 0)."
    return translation * bool(_ELSEWHERE.search(formula)) + functions * bool(
        re.search(r"(?<![\w.])(sqrt|ifelse)\(|&", formula)
    )


def _with_powers(formula: str) -> str:
    """Inside a function a caret would be Python's bitwise XOR, so it becomes ``**``."""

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
    return {frozenset(factor.expr for factor in term.factors) for term in node.to_terms()}


def _check_operators(node: ASTNode | Token | None, formula: str) -> None:
    """Outside I(), operators combine terms: x^2 and x*x are just x, and x - z ignores z."""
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
    code = re.sub("`[^`]*`", "(0)", factor.expr) if factor.eval_method.value == "python" else ""
    return list(ast.walk(ast.parse(code)))


def _check_sums(factor: Factor, formula: str) -> None:
    """In R, TRUE + TRUE is 2. In NumPy it is True."""
    for node in _nodes(factor):
        added = isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add)
        if added and all(isinstance(x, ast.Compare | ast.Add) for x in ast.iter_child_nodes(node)):
            raise InputError(
                f"In {formula!r}, a sum of two conditions would mean 'either'. Write 1*(x > 0) + "
                "(z > 0) to count them, or (x > 0) | (z > 0) for either."
            )


def factor_variables(factor: Factor, columns: Container[str]) -> set[str]:
    if factor.eval_method.value != "python":
        return {factor.expr} if factor.eval_method.value == "lookup" else set()
    tree = _nodes(factor)
    called = {node.func for node in tree if isinstance(node, ast.Call)}
    used = {node.id for node in tree if isinstance(node, ast.Name) and node not in called}
    quoted = re.findall("`([^`]*)`", factor.expr)
    return {*quoted, *(name for name in used if name not in TRANSFORMS or name in columns)}


def factors_of(formula: str) -> list[Factor]:
    return [factor for term in parse_formula(formula) for factor in term.factors]


def variables_of(formula: str, columns: Container[str]) -> list[str]:
    """The columns that a formula uses, including any inside a function."""
    names = sorted({name for f in factors_of(formula) for name in factor_variables(f, columns)})
    for name in names:
        if hint(name) and name not in columns:
            raise InputError(f"The table has no column {name!r}.{hint(name)}")
    return names
