"""Self-checks. nbval shows that each solution still prints what is stored here."""

import json
from pathlib import Path

import nbformat
import pytest

from votelab.exercises import check

ROOT = Path(__file__).parents[1]
CHECKS = json.loads((ROOT / "data/self_checks.json").read_bytes())
CHAPTERS = {f"{p.parent.name}/{p.stem}": p for p in sorted(ROOT.glob("book/*/*.ipynb"))}


@pytest.mark.parametrize("name", CHECKS)
def test_a_check_tells_the_answer_from_each_usual_mistake(name):
    known = CHECKS[name]
    assert check(name, known["answer"])
    assert known["mistakes"]
    assert not known.get("whole") or known["answer"] == [round(known["answer"][0])]
    for mistake in known["mistakes"]:
        assert repr(check(name, mistake["answer"])) == f"Not yet. {mistake['hint']}"
    for other in ([1e12] * len(known["answer"]), "text", [1] * 9, float("nan")):
        assert known["hint"] in repr(check(name, other))


@pytest.mark.parametrize("name", CHAPTERS)
def test_every_computing_exercise_has_a_check_that_its_solution_passes(name):
    exercises = []
    for cell in nbformat.read(CHAPTERS[name], 4).cells:
        if "exercise" in cell.metadata.get("tags", []):
            exercises.append([])
        if {"exercise", "solution", "self-check"} & set(cell.metadata.get("tags", [])):
            exercises[-1].append(cell)
    for number, (question, *rest) in enumerate(exercises, start=1):
        computing = any(cell.cell_type == "code" for cell in rest)
        assert computing == (f"{name}/{number}" in CHECKS) == ("`answer`" in question.source)
        if computing:
            assert rest[-1].source == f'check("{name}/{number}", answer)'
            assert rest[-1].outputs[0].data["text/plain"] == "Correct."


@pytest.mark.parametrize(
    ("name", "answer", "wanted"),
    [
        ("thresholds/votes_to_seats/2", 107, "one number, to within 0.1."),
        ("thresholds/votes_to_seats/3", 1.2, "one number, to within 0.003."),
        ("thresholds/votes_to_seats/3", 1.17, "one number, to within 0.003."),
        ("thresholds/votes_to_seats/4", [1.45, 0.6], "a list of 2 numbers, each to within 0.01."),
    ],
)
def test_an_answer_rounded_too_far_is_told_the_precision(name, answer, wanted):
    verdict = check(name, answer)
    assert not verdict
    assert verdict.message == f"Not yet. That is near, but too rough. The check wants {wanted}"


@pytest.mark.parametrize(
    ("name", "answer"),
    [
        ("thresholds/votes_to_seats/2", 106),
        ("thresholds/votes_to_seats/2", 107.9),
        ("thresholds/votes_to_seats/2", float("inf")),
        ("thresholds/votes_to_seats/4", [1.4, 3]),
        ("ballots/ranking_models/4", 0),
        ("thresholds/testing/3", 1985),
        ("thresholds/map_em/3", 19),
    ],
)
def test_a_wrong_answer_is_not_called_near(name, answer):
    assert check(name, answer).message.startswith("Not yet.")
    assert "near" not in check(name, answer).message
