"""From the command to a student's marks, with the real nbgrader."""

import csv
import json
import re
import runpy
import shutil
from contextlib import nullcontext
from itertools import product

import nbformat
import pytest
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook
from traitlets.config import Config

SETS = ["ballots", "thresholds", "multiparty", "imputation", "rollcall"]
# For each set: the right code, a usual mistake, and the checks that should then fail.
MISTAKES = {
    "ballots": ("chose_to_stop = n < N - 1", "chose_to_stop = True", {"log_length", "em"}),
    "thresholds": (
        "m + (a * above_a - b * above_b) / (above_a - above_b)",
        "(a + b) / 2",
        {"interval_means", "em"},
    ),
    "multiparty": ("errors / len(Y)", "errors / w.sum()", {"m_step", "em"}),
    "imputation": ("(1 + 1 / len(q)) * np.var", "np.var", {"pool", "pooled"}),
    "rollcall": ("intercept / np.sqrt(1 + sigma_b**2)", "intercept", {"chance", "posterior"}),
}
# Harmless, but nbgrader would give nothing for a check that writes to standard error.
NOISE = """
import functools, os, sys, warnings
from tqdm import tqdm

def noisily(function):
    @functools.cache
    def speak(cell):
        list(tqdm(range(3), disable=False))
        print("Working", file=sys.stderr)
        os.write(2, b"From a compiled library")
        warnings.warn("harmless")

    return lambda *a, **k: speak(get_ipython().execution_count) or function(*a, **k)
"""
every_set = pytest.mark.parametrize("name", SETS)


def read(folder, name):
    return nbformat.read(folder / name / f"{name}.ipynb", as_version=4)


def tagged(notebook, tag):
    return [cell for cell in notebook.cells if tag in cell.metadata.get("tags", [])]


def hand_in(course, student, name):
    """Start from the released notebook, as a student does."""
    folder = course / "submitted" / student
    shutil.copytree(course / "release" / name, folder / name)
    notebook = read(folder, name)
    solutions = {cell.id: cell.source for cell in tagged(read(course / "key", name), "answer")}
    right, wrong, _ = MISTAKES[name]
    for cell in tagged(notebook, "answer") if student != "blank" else []:
        cell.source = solutions[cell.id]
        if student == "mistaken":
            cell.source = cell.source.replace(right, wrong)
        elif cell.source.startswith("def "):
            cell.source = f"{NOISE}\n@noisily\n{cell.source}"
    nbformat.write(notebook, folder / name / f"{name}.ipynb")


@pytest.fixture(scope="module")
def marks(course, nbgrader):
    """For each student and set, the automatic mark of every question, and the most it can get."""
    from nbgrader.api import Gradebook

    students = ["right", "blank", "mistaken"]
    nbgrader(course, "generate_assignment", "*")
    for name, student in product(SETS, students):
        hand_in(course, student, name)
    nbgrader(course, "autograde", "*")
    nbgrader(course, "export")
    with Gradebook(f"sqlite:///{course / 'gradebook.db'}", "votelab") as book:
        return {
            (student, name): {
                grade.name: (grade.auto_score, grade.max_score)
                for grade in book.find_submission_notebook(name, name, student).grades
            }
            for student in students
            for name in SETS
        }


@every_set
def test_the_key_gets_every_automatic_mark_and_a_blank_gets_none(name, marks, course):
    checks = [cell.id for cell in tagged(read(course / "key", name), "check")]
    got, most = zip(*(marks["right", name][check] for check in checks), strict=True)
    assert got == most
    assert sum(got) == 20
    assert [got for got, _ in marks["blank", name].values()] == [0] * (len(checks) + 3)
    assert sum(most for _, most in marks["blank", name].values()) == 30


@every_set
def test_a_usual_mistake_loses_its_own_marks_and_no_others(name, marks):
    right, mistaken = marks["right", name], marks["mistaken", name]
    assert {check for check in right if mistaken[check] != right[check]} == MISTAKES[name][2]


def test_the_marks_reach_a_spreadsheet(marks, course):
    with (course / "grades.csv").open(encoding="utf-8") as file:
        scores = [row["score"] for row in csv.DictReader(file) if row["student_id"] == "right"]
    assert scores == ["20.0"] * 5


@every_set
def test_the_plain_student_copy_is_what_nbgrader_releases(name, marks, course, seed):
    ours, theirs = (read(course / folder, name) for folder in ("students", "release"))
    assert [cell.source for cell in ours.cells] == [cell.source for cell in theirs.cells]
    assert str(seed) not in json.dumps(theirs)


@every_set
def test_students_get_the_data_but_no_answer_and_no_seed(name, course, seed):
    files = sorted((course / "students" / name).iterdir())
    assert sorted(path.suffix for path in files) == [".csv", ".ipynb"]
    text = "".join(path.read_text(encoding="utf-8") for path in files)
    assert not re.search(rf"{seed}|Rubric|HIDDEN|SOLUTION|rng\.|<<", text)

    key, student = read(course / "key", name), read(course / "students", name)
    nbformat.validate(student)
    assert not any(cell.get("outputs") for cell in student.cells)
    for cell in tagged(student, "answer"):
        assert "raise NotImplementedError()" in cell.source
    hidden = "".join(cell.source.split("### BEGIN")[1] for cell in tagged(key, "check"))
    answers = re.findall(r"\d\.\d{6,}", hidden)
    assert len(answers) > 20
    assert not [answer for answer in answers if answer in text]


@every_set
def test_the_key_has_its_outputs_and_a_line_of_rubric_for_each_mark(name, course, seed):
    key = read(course / "key", name)
    assert str(seed) in key.cells[0].source
    assert sum(bool(cell.outputs) for cell in tagged(key, "answer")) >= 2
    code = "\n".join(cell.source for cell in key.cells if cell.cell_type == "code")
    assert max(map(len, code.splitlines())) <= 79
    written = tagged(read(course / "source", name), "written")
    assert len(written) == 3
    for cell in written:
        assert cell.source.count("\n- 1: ") == cell.metadata.nbgrader.points


def test_a_seed_gives_the_same_set_again_and_nothing_is_replaced_unasked(
    course, seed, generate, tmp_path
):
    (tmp_path / "nbgrader_config.py").write_text("# mine")
    done = generate("thresholds", "--seed", seed, "--to", tmp_path)
    assert "load_subconfig" in done.stdout
    assert read(tmp_path / "source", "thresholds") == read(course / "source", "thresholds")
    assert "--force" in generate("--seed", 1, "--to", tmp_path).stderr
    assert [path.name for path in (tmp_path / "source").iterdir()] == ["thresholds"]

    # Without our settings, nbgrader could not tell late work on the released set from new work.
    shutil.copytree(tmp_path / "students", tmp_path / "release")
    remake = ("thresholds", "--seed", 1, "--to", tmp_path, "--force")
    assert "has been released" in generate(*remake).stderr
    assert read(tmp_path / "source", "thresholds") == read(course / "source", "thresholds")
    assert (tmp_path / "nbgrader_config.py").read_text() == "# mine"


def test_a_remade_set_marks_each_student_on_their_own_data(course, generate, nbgrader, tmp_path):
    name = "thresholds"

    def score(folder, student):
        from nbgrader.api import Gradebook

        with Gradebook(f"sqlite:///{folder / 'gradebook.db'}", "votelab") as book:
            return book.find_submission(name, student).score

    # A course as release 1a7e16c left it: the set states no version, and has its first settings.
    for copy in ("source", "students", "key"):
        shutil.copytree(course / copy / name, tmp_path / copy / name)
        notebook = read(tmp_path / copy, name)
        for cell in notebook.cells:
            cell.source = cell.source.split("\n\nThis is version")[0]
        nbformat.write(notebook, tmp_path / copy / name / f"{name}.ipynb")
    config = (course / "nbgrader_config.py").read_text()
    (tmp_path / "nbgrader_config.py").write_text(config.split("load_subconfig")[0])
    nbgrader(tmp_path, "generate_assignment", name)

    remake = (name, "--to", tmp_path, "--force", "--seed")
    earlier = tmp_path / f"replaced/{name}-1"
    assert str(earlier) in generate(*remake, 1).stdout
    nbgrader(tmp_path, "generate_assignment", name)
    hand_in(tmp_path, "new", name)
    hand_in(earlier, "late", name)
    shutil.copytree(earlier / "submitted/late", tmp_path / "submitted/late")
    assert "The work of late does not say" in nbgrader(tmp_path, "autograde", name, status=1)
    assert score(tmp_path, "new") == 20
    assert not (tmp_path / "autograded/late" / name).exists()
    nbgrader(earlier, "autograde", name)
    assert score(earlier, "late") == 20

    source = read(tmp_path / "source", name)
    assert "was done on the data that are there now" in generate(*remake, 2).stderr
    assert read(tmp_path / "source", name) == source


@pytest.mark.parametrize(
    ("version", "settings", "replaced", "marked"),
    [
        ("aaaa", "N = 1", True, True),
        ("bbbb", "N = 1", False, False),
        (None, "N = 1", False, True),  # made again from the seed of an earlier release's set
        (None, "N = 2", False, False),
        (None, "N = 1", True, False),
    ],
)
def test_which_work_is_marked(version, settings, replaced, marked, course, tmp_path):
    def notebook(version, settings):
        title = f"This is version `{version}` of the set." if version else "A set"
        code = new_code_cell(settings, metadata={"nbgrader": {"grade_id": "settings"}})
        return new_notebook(cells=[new_markdown_cell(title), code])

    (tmp_path / "source/a").mkdir(parents=True)
    nbformat.write(notebook("aaaa", "N = 1"), tmp_path / "source/a/a.ipynb")
    if replaced:
        (tmp_path / "replaced/a-1").mkdir(parents=True)
    config = shutil.copy(course / "votelab_config.py", tmp_path)
    guard = runpy.run_path(config, {"get_config": Config})["require_the_same_data"]
    with nullcontext() if marked else pytest.raises(ValueError, match="was not marked"):
        guard(notebook(version, settings), {"nbgrader": {"assignment": "a", "student": "Ann"}})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--to course", "required: --seed"),
        ("--seed -1 --to course", "zero or more"),
        ("nowhere --seed 1 --to course", "not one of ballots"),
        ("--seed 1 --to file", "Could not write"),
    ],
)
def test_bad_arguments_are_named(arguments, message, generate, tmp_path):
    (tmp_path / "file").touch()
    assert message in generate(*arguments.split(), folder=tmp_path).stderr
    assert not (tmp_path / "course").exists()
