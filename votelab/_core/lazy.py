"""Load a package's plots on first use, so that fitting never imports matplotlib."""

from collections.abc import Callable
from importlib import import_module
from types import ModuleType


def lazy_plots(package: str) -> Callable[[str], ModuleType]:
    def get(name: str) -> ModuleType:
        if name == "plots":
            return import_module(f"{package}.plots")
        raise AttributeError(f"module {package!r} has no attribute {name!r}")

    return get
