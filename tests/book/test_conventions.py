"""The table of rules in book/contributing.md."""

import json
import re
import shutil
import subprocess
import sys
from itertools import pairwise
from pathlib import Path

import nbformat
import pytest
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook, new_output

ROOT = Path(__file__).parents[2]
PARTS = sorted({path.parent for path in ROOT.glob("book/[!.]*/*.ipynb")})
CHAPTERS = [path for part in PARTS for path in sorted(part.glob("[!.]*.ipynb"))]
ANSWER = re.compile(r"<details>\n<summary>What you should see</summary>\n\n.+\n\n</details>", re.S)
BUILD_NO_ESTIMATOR = re.compile("refresher/|own/|replication|diagnostics|by_rule|voteview")
# A reference is to another work's equation if it has an owner before it or a source after it.
REFERENCE = re.compile(
    r"(?P<owner>(?:['\u2019]s|s['\u2019]|\btheir|\bits|\bhis|\bher) )?\bequations? "
    r"(?P<numbers>\(?\d+\)?(?:(?:, and |, | and | or | to |[-\u2013])\(?\d+\)?)*)"
    r"(?P<source> of |\]\(| (?:in|from) (?:\[|the paper|(?:\w+ ){0,2}chapter))?",
    re.I,
)


def tags(cell):
    return cell.metadata.get("tags", [])


def outputs(cell):
    return [o.get("text") or o.data["text/plain"] for o in cell.get("outputs", [])]


def draws(cell):
    return any(text.startswith("<Figure ") for text in outputs(cell))


def prose(cells):
    return "\n\n".join(cell.source for cell in cells if cell.cell_type == "markdown")


def own_references(text):
    matches = REFERENCE.finditer(re.sub(r"[\s#]+", " ", text))
    own = [match["numbers"] for match in matches if not match["owner"] and not match["source"]]
    return {int(number) for number in re.findall(r"\d+", " ".join(own))}


def captions(cells):
    figures = [position for position, cell in enumerate(cells) if draws(cell)]
    for number, position in enumerate(figures, start=1):
        figure, caption = cells[position : position + 2]
        if "caption" not in tags(caption) or not caption.source.startswith(
            f"**Figure {number}.** "
        ):
            yield f"Figure {number} is not followed by its caption"
        if ("solution" in tags(figure)) != ("solution" in tags(caption)):
            yield f"Figure {number} and its caption must both be in the solution, or neither"
        if len(outputs(figure)) > 1:
            yield f"Figure {number} is not the only output of its cell"
    if sum("caption" in tags(cell) for cell in cells) > len(figures):
        yield "A caption has no figure"


def equations(cells):
    text = prose(cells)
    numbers = re.findall(r"\\tag\{(.*?)\}", text)
    if numbers != [str(k + 1) for k in range(len(numbers))]:
        yield f"The tags run {numbers}"
    if len(re.findall(r"\\tag\{\w*\}\s*\$\$", text)) != len(numbers):
        yield "A tag is not at the end of its equation"
    code = "\n".join(cell.source for cell in cells if cell.cell_type == "code")
    comments = "\n".join(re.findall(r'#[^\n]*|""".*?"""', code, re.S))
    for number in own_references(text) | own_references(comments):
        if str(number) not in numbers:
            yield f"There is no equation {number}"


def folded_answers(cells):
    section = []  # the tags of the "Try it" that is open
    for cell in cells:
        if section:
            section += tags(cell)
        if "answer" in tags(cell) and not ANSWER.fullmatch(cell.source):
            yield f"An answer has the wrong shape: {cell.source[:60]}"
        for heading in re.findall(r"^## (.*)", prose([cell]), re.M):
            if section and "answer" not in section:
                yield f"{section[0]} has no answer"
            section = [heading] if heading.startswith("Try it") else []


def solutions(cells):
    for question, first in pairwise(cells):
        if "exercise" in tags(question):
            words = prose([first]).removeprefix("**Solution**")
            if not re.search(r"[a-z]+ [a-z]+", re.sub(r"\$\$.*?\$\$", "", words, flags=re.S)):
                yield f"The solution does not open with prose: {question.source.splitlines()[0]}"


def ending(cells):
    text = prose(cells)
    if re.findall(r"^## (.*)", text, re.M)[-3:] != ["Summary", "Exercises", "Further reading"]:
        yield "It does not end with Summary, Exercises and Further reading"
    works = re.findall(r"^[-*] ", text.partition("## Further reading")[2], re.M)
    if not 3 <= len(works) <= 6:
        yield f"Further reading has {len(works)} works"
    if tags(cells[-1]):
        yield "Further reading is inside an exercise"


def tidy_outputs(cells):
    for cell in cells:
        for output, text in zip(cell.get("outputs", []), outputs(cell), strict=True):
            if raw := re.search(r"dtype[:=]|np\.\w+\(", text):
                yield f"An output shows {raw[0]}: {cell.source.splitlines()[-1]}"
            # Other outputs may be shown as HTML. The browser tests measure those.
            if output.output_type == "stream":
                yield from (f"Too long: {line}" for line in text.splitlines() if len(line) > 79)


def aligned_tables(cells):
    """JupyterLab aligns a Markdown table only as its colons say."""
    for table in re.findall(r"(?:^\|.*\|\n?){3,}", prose(cells), re.M):
        rows = [re.split(r"(?<!\\)\|", line)[1:-1] for line in table.splitlines()]
        for heading, rule, *values in zip(*rows, strict=False):
            numeric = all(re.fullmatch(r"\W*(\d[\W\d]*)?", value) for value in values)
            if numeric and re.search(r"\d", "".join(values)) and not re.fullmatch(r" *-+: *", rule):
                yield f"The column {heading.strip()!r} holds numbers, so its rule must be ---:"


RULES = [captions, equations, folded_answers, solutions, ending, tidy_outputs, aligned_tables]


def faults(cells):
    return [fault for rule in RULES for fault in rule(cells)]


@pytest.mark.parametrize("path", CHAPTERS, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_chapter_follows_the_conventions(path):
    if found := faults(nbformat.read(path, as_version=4).cells):
        pytest.fail("\n".join(found), pytrace=False)


def test_chapters_end_by_linking_to_every_estimator():
    linked = set()
    for path in CHAPTERS:
        last = nbformat.read(path, as_version=4).cells[-1].source
        modules = {(path.parent / x).resolve() for x in re.findall(r"\]\((\S+\.py)\)", last)}
        assert all(module.exists() for module in modules), path
        assert modules or BUILD_NO_ESTIMATOR.search(f"{path.parent.name}/{path.stem}"), path
        linked |= modules
    assert linked >= set(ROOT.glob("votelab/**/_likelihood.py"))


def model_chapter():
    def text(source, *tags):
        return new_markdown_cell(source, metadata={"tags": list(tags)})

    figure = new_output("display_data", {"text/plain": "<Figure with sliders: x>"})
    return [
        text("$$\na \\tag{1}\n$$\n\n$$\nb \\tag{2}\n$$\n\nUse equations 1 and 2."),
        text("| Party | Seats |\n|---|--:|\n| A | 3 |"),
        new_code_cell("print(x)  # Equation 2", outputs=[new_output("stream", text="0.5")]),
        text("## Try it: slide"),
        new_code_cell("Explorer()", outputs=[figure]),
        text("**Figure 1.** A line.", "caption"),
        text("<details>\n<summary>What you should see</summary>\n\nIt.\n\n</details>", "answer"),
        text("## Summary\n\n## Exercises"),
        text("### Exercise 1: Add", "exercise"),
        text("**Solution**\n\nAdd them up.", "solution"),
        text("## Further reading\n\n- One\n- Two\n- Three"),
    ]


@pytest.mark.parametrize(
    ("right", "wrong", "fault"),
    [
        ("Figure 1.", "Figure 2.", "not followed by its caption"),
        ('"caption"', '"caption", "solution"', "both be in the solution"),
        ("<Figure with", "<Table with", "caption has no figure"),
        ("tag{2}", "tag{3}", "tags run"),
        ("tag{2}", "tag{2} + c", "not at the end"),
        ("1 and 2", "1 and 3", "no equation 3"),
        ("Equation 2", "Equation 4", "no equation 4"),
        ('"answer"', "", "has no answer"),
        ("<details>", "<details open>", "wrong shape"),
        ("Add them up.", "", "open with prose"),
        ("## Summary", "## Review", "does not end with"),
        ("- Three", "", "has 2 works"),
        ('"0.5"', '"np.float64(0.5)"', "shows np.float64"),
        ('"0.5"', '"dtype: int64"', "shows dtype"),
        ('"0.5"', f'"{"5" * 80}"', "Too long"),
        ("--:", "---", "holds numbers"),
    ],
)
def test_each_fault_is_caught(right, wrong, fault):
    assert not faults(model_chapter())
    cells = nbformat.from_dict(json.loads(json.dumps(model_chapter()).replace(right, wrong)))
    assert fault in "\n".join(faults(cells))


def test_references_to_other_works_are_told_from_our_own():
    text = """Equation 1 is the paper's
        equation 6, or their equations 9 and 10. Put equation 2 in equation 4 of [EM](em.ipynb),
        as in equations 3 to 5, [equation 7](em.ipynb) and equation 8 in the last chapter."""
    assert own_references(text) == {1, 2, 3, 5}


@pytest.mark.parametrize("part", PARTS, ids=lambda part: part.name)
@pytest.mark.parametrize("command", ["check", "format --check"])
def test_lint_from_the_root_holds_the_part_to_79_columns(part, command, tmp_path):
    (folder := tmp_path / "book" / part.name).mkdir(parents=True)
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    shutil.copy(part / "ruff.toml", folder)

    def passes(width):
        # Only a notebook may leave a function untyped, or a bare value before its last line.
        line = "    return max(x, ".ljust(width - 1, "1") + ")"
        cells = [new_code_cell(f"def f(x):\n{line}"), new_code_cell("f.x\nf.y")]
        nbformat.write(new_notebook(cells=cells), folder / "chapter.ipynb")
        ruff = [sys.executable, "-m", "ruff", *command.split(), "--no-cache"]
        return subprocess.run(ruff, cwd=tmp_path).returncode == 0

    assert passes(79)
    assert not passes(80)
