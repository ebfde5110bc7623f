"""What the models share: errors and notes, results, formulas, seat allocation and numerics."""

from collections.abc import Callable
from importlib import import_module
from types import ModuleType


def lazy_modules(package: str, *modules: str) -> Callable[[str], ModuleType]:
    """Return a package's ``__getattr__``, which imports each of its ``modules`` on first use.

    So nobody waits for matplotlib, or for a model, without needing it.
    """

    def get(name: str) -> ModuleType:
        if name in modules:
            return import_module(f"{package}.{name}")
        raise AttributeError(f"module {package!r} has no attribute {name!r}")

    return get
