"""Hide the constructors of classes that only the package makes."""

import inspect
from typing import Any

from sphinx.application import Sphinx


def hide_constructor(app: Sphinx, kind: str, name: str, item: Any, *_: Any) -> tuple | None:
    """A constructor is public if the class's docstring gives its parameters."""
    if inspect.isclass(item) and "Parameters\n" not in (item.__doc__ or ""):
        return "", None
    return None


def setup(app: Sphinx) -> None:
    app.connect("autodoc-process-signature", hide_constructor)
