"""A call to a public function, stored so that any version of the package can repeat it."""

import dataclasses
import importlib
import io
import os
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd


class Call(NamedTuple):
    function: str  # such as "votelab.ballots.read"
    args: tuple
    kwargs: dict


class File(NamedTuple):
    name: str
    content: bytes | str
    opened: bool


class NotRepeatable(Exception):
    """An argument is a function, or an object of the package's whose origin is unknown."""


def resolve(name: str) -> tuple[Any, str]:
    """The module or class that holds a public name, and the name within it."""
    module, _, last = name.rpartition(".")
    if module.endswith(".Ballots"):
        return importlib.import_module("votelab.ballots").Ballots, last
    return importlib.import_module(module), last


def store(value: Any, origins: dict[int, tuple[Any, Any, Call]]) -> Any:
    """Replace files by their contents, and the package's objects by the calls that made them."""
    kind = type(value)
    if id(value) in origins:
        _, as_made, call = origins[id(value)]
        if not isinstance(value, pd.DataFrame) or value.equals(as_made):
            return call
    if isinstance(value, io.StringIO | io.BytesIO):
        return File("", value.getvalue()[value.tell() :], opened=True)
    if isinstance(value, os.PathLike | str) and os.path.isfile(value):  # noqa: PTH113
        return File(Path(value).name, Path(value).read_bytes(), opened=False)
    if kind in (list, tuple):
        return kind(store(item, origins) for item in value)
    if kind.__module__.startswith("votelab") and kind.__name__ in ("Prior", "System"):
        model = kind.__module__.split(".")[1]
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        return Call(f"votelab.{model}.{kind.__name__}", (), fields)
    if kind.__module__.startswith("votelab") or callable(value) or hasattr(value, "read"):
        raise NotRepeatable
    return value


def repeat(value: Any, folder: Path) -> Any:
    """Undo ``store``, making each call with whichever package is imported."""
    if isinstance(value, Call):
        args = repeat(value.args, folder)
        kwargs = {name: repeat(given, folder) for name, given in value.kwargs.items()}
        return getattr(*resolve(value.function))(*args, **kwargs)
    if isinstance(value, File) and value.opened:
        return (io.StringIO if isinstance(value.content, str) else io.BytesIO)(value.content)
    if isinstance(value, File):
        (folder / value.name).write_bytes(value.content)
        return folder / value.name
    if type(value) in (list, tuple):
        return type(value)(repeat(item, folder) for item in value)
    return value
