"""Fill in a template for one class: its data, settings and right answers.

book/contributing.md describes a template.
"""

import ast
import io
import re
import warnings
import zlib
from contextlib import chdir, redirect_stdout
from pathlib import Path
from textwrap import TextWrapper
from typing import Any

import matplotlib.pyplot as plt
import nbformat
import numpy as np
from nbformat import NotebookNode

Variables = dict[str, Any]
BEGIN, END = "### BEGIN HIDDEN TESTS", "### END HIDDEN TESTS"
INSTRUCTIONS = """\
The set carries 30 marks, and takes about three hours. Keep this notebook in
the folder with its data file.

- Put your answers where a cell asks for them, in place of
  `raise NotImplementedError()`. Keep the names that a question gives.
- A check follows each computing question. It tries one easy case, or only the
  shape of your answer. The marks depend on further cases, which you cannot see.
- Add cells if you wish, but do not copy, delete or change those that are given.
- Before you hand in, restart the kernel and run every cell."""


def role(cell: NotebookNode) -> str:
    return next(iter(cell.metadata.get("tags", [])), "")


def with_values(text: str, variables: Variables) -> str:
    """Replace each <<expression:format>>, as an f-string would."""
    return re.sub(
        r"<<(.+?)>>", lambda found: eval("f'''{" + found[1] + "}'''", dict(variables)), text
    )


def literal(value: Any) -> str:
    if isinstance(value, np.ndarray):
        return f"np.array({value.tolist()})"
    return repr(value.item() if isinstance(value, np.generic) else value)


def assertion(call: ast.Call, variables: Variables) -> str:
    """Turn expect(answer, tolerance) into a test against the key's numbers."""
    answer, tolerance = map(ast.unparse, call.args)
    right = np.asarray(eval(answer, variables), dtype=float)
    if not np.isfinite(right).all():
        raise ValueError(f"The key's {answer} is not finite.")
    numbers = right.round(9).tolist()
    return f"assert_allclose({answer}, {numbers}, rtol=0, atol={tolerance})"


def with_hidden_tests(source: str, inputs: Variables, variables: Variables) -> str:
    """The tests hold their own inputs, so no student's variable spoils them."""
    shown, hidden = source.removesuffix(END).split(BEGIN)
    tree = ast.parse(hidden)
    used = {node.id for node in ast.walk(tree) if isinstance(node, ast.Name)}
    lines = [f"{k} = {literal(v)}" for k, v in inputs.items() if k in used]
    exec("\n".join(lines), variables)
    lines += [assertion(statement.value, variables) for statement in tree.body]
    # A long line has an open bracket, so it may break at any space.
    wrapper = TextWrapper(79, subsequent_indent="    ", break_on_hyphens=False)
    return "\n".join([shown + BEGIN, *map(wrapper.fill, lines), END])


def fill_in(template: Path, seed: int, folder: Path) -> tuple[NotebookNode, Variables]:
    """Return the solved notebook and its variables, and write its data into the folder."""
    notebook = nbformat.read(template, as_version=4)
    choice, title = notebook.cells.pop(0), notebook.cells[0]
    title.source += f"\n\n{INSTRUCTIONS}"
    plt.switch_backend("Agg")
    with chdir(folder), redirect_stdout(io.StringIO()), warnings.catch_warnings():
        # Each set has its own stream, so it is the same alone as with others.
        stream = [seed, zlib.crc32(template.stem.encode())]
        chosen: Variables = {"rng": np.random.default_rng(stream)}
        exec(choice.source, chosen)
        settings = {k: v for k, v in chosen.items() if k[0].isupper()}
        inputs = {k: v for k, v in chosen.items() if re.match("_[a-zA-Z]", k)}

        variables: Variables = {}
        for cell in notebook.cells:
            if role(cell) == "settings":
                lines = [f"{k} = {literal(v)}" for k, v in settings.items()]
                cell.source = "\n".join([cell.source, *lines])
            elif role(cell) == "check":
                cell.source = with_hidden_tests(cell.source, inputs, variables)
            if cell.cell_type == "code":
                exec(cell.source, variables)
            else:  # only a rubric, which students never see, may quote answers
                known = variables if role(cell) == "written" else settings
                cell.source = with_values(cell.source, known)
    plt.close("all")
    return notebook, variables
