"""What the models share: errors and notes, results, formulas, seat allocation and numerics."""

from collections.abc import Callable
from importlib import import_module
from types import ModuleType


def lazy_plots(package: str) -> Callable[[str], ModuleType]:
    """Return a ``__getattr__`` that loads a model's plots, and so matplotlib, on first use."""

    def get(name: str) -> ModuleType:
        if name == "plots":
            return import_module(f"{package}.plots")
        raise AttributeError(f"module {package!r} has no attribute {name!r}")

    return get
