"""Store an exercise's right and wrong answers. refresh.py runs this in the chapter's kernel."""

import json
from pathlib import Path
from typing import Any

import numpy as np

CHECKS = Path(__file__).resolve().parents[2] / "data" / "self_checks.json"


def record(name: str, recipe: dict[str, Any], variables: dict[str, Any]) -> None:
    def numbers(expression: str) -> list[float]:
        return [float(f"{x:.7g}") for x in np.ravel(eval(expression, dict(variables)))]

    checks = json.loads(CHECKS.read_text(encoding="utf-8"))
    checks[name] = {
        "answer": numbers("answer"),
        "tolerance": recipe["tolerance"],
        "hint": recipe["hint"],
        "mistakes": [
            {"answer": numbers(code), "hint": h} for code, h in recipe["mistakes"].items()
        ],
    }
    if recipe.get("whole"):
        checks[name]["whole"] = True
    lines = [f"{json.dumps(key)}: {json.dumps(checks[key])}" for key in sorted(checks)]
    CHECKS.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
