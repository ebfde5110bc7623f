"""Every public function says what it takes and returns, and its example is true."""

import doctest
import inspect
import re
from functools import cached_property
from importlib import import_module

import pytest

MODELS = ["ballots", "thresholds", "multiparty", "rollcall"]
OTHERS = ["datasets", "exercises", "ledger", "style", "widgets"]
MODULES = ["votelab"] + [
    f"votelab.{name}" for name in MODELS + [f"{model}.plots" for model in MODELS] + OTHERS
]
PUBLIC = {
    f"{name}.{member}": getattr(import_module(name), member)
    for name in MODULES
    for member in import_module(name).__all__
}
FUNCTIONS = {name: item for name, item in PUBLIC.items() if inspect.isfunction(item)}
CLASSES = {name: item for name, item in PUBLIC.items() if inspect.isclass(item)}
METHODS = {
    f"{name}.{member}": method
    for name, item in CLASSES.items()
    for member, method in inspect.getmembers(item, inspect.isroutine)
    if not member.startswith("_")
    and (inspect.isfunction(method) or inspect.ismethod(method))
    and method.__module__.startswith("votelab")
}
EVERYTHING = PUBLIC | METHODS


def section(item, title):
    """The entries of a numpydoc section, as pairs of a heading and its description."""
    text = inspect.getdoc(item) or ""
    found = re.search(rf"^{title}\n-+\n(.*?)(?=^\w[\w ]*\n-+\n|\Z)", text, re.M | re.S)
    return re.findall(r"^(\S.*)\n?((?:(?: .*)?\n| .*)*)", found[1], re.M) if found else []


def refers_elsewhere(description):
    """Whether the description, or a clause of it, leaves the explaining to another entry."""
    text = " ".join(description.split())
    target = r"(:(func|meth|class):|``|above|below)"
    pointer = r"(as (in|for|given to)|(the )?same as( in| for)?|passed( on)? to)"
    return bool(re.search(rf"((^|[.,;] ){pointer}|^see|^as) {target}", text, re.I))


def referrals(item):
    for title in ("Parameters", "Attributes", "Returns"):
        for heading, description in section(item, title):
            if refers_elsewhere(description):
                yield f"{heading.split(' : ')[0]} only refers elsewhere"


def faults(item):
    described = {
        name.strip(" *\\")
        for heading, description in section(item, "Parameters")
        if description.strip()
        for name in heading.split(" : ")[0].split(",")
    }
    signature = inspect.signature(item)
    taken = {name for name in signature.parameters if not name.startswith("_")} - {"self"}
    yield from (f"{name} is not described" for name in sorted(taken - described))
    yield from (f"{name} is no parameter" for name in sorted(described - taken))
    if not inspect.isclass(item) and signature.return_annotation not in (None, "None"):
        returned = section(item, "Returns")
        if not returned or not all(description.strip() for _, description in returned):
            yield "it does not say what it returns"
    yield from referrals(item)


def test_each_gap_in_a_docstring_is_caught():
    def share(votes, total, percent, digits, seed) -> float:
        """Divide.

        Parameters
        ----------
        votes, seats : int
            Counts.
        total
        digits : int
            As in :func:`round`.
        seed
            For ties, as in
            :func:`allocate`.

        Returns
        -------
        float
        """

    assert list(faults(share)) == [
        "percent is not described",
        "total is not described",
        "seats is no parameter",
        "it does not say what it returns",
        "digits only refers elsewhere",
        "seed only refers elsewhere",
    ]
    for text in ("See :func:`fit`.", "The same as ``new``.", "Passed to :meth:`fit`.", "As above."):
        assert refers_elsewhere(text)
    for text in ("The result of :func:`fit`.", "As in the paper.", "Named as in ``draws``."):
        assert not refers_elsewhere(text)


@pytest.mark.parametrize("name", FUNCTIONS | METHODS)
def test_function_says_what_it_takes_and_returns(name):
    assert inspect.getdoc(EVERYTHING[name])
    assert not list(faults(EVERYTHING[name]))


@pytest.mark.parametrize("name", CLASSES)
def test_class_describes_its_constructor_or_leaves_it_to_the_package(name):
    """The reference shows a constructor only if the docstring has Parameters."""
    assert CLASSES[name].__doc__
    assert not list(referrals(CLASSES[name]))
    if section(CLASSES[name], "Parameters"):
        assert not list(faults(CLASSES[name]))


@pytest.mark.parametrize("name", CLASSES)
def test_every_property_has_a_docstring(name):
    """The reference leaves out a member that has none."""
    members = inspect.getmembers(CLASSES[name], lambda m: isinstance(m, property | cached_property))
    assert not [key for key, member in members if key[0] != "_" and not inspect.getdoc(member)]


def needs_an_example(name):
    return name in FUNCTIONS and name.split(".")[1] in MODELS


def has_an_example(name):
    return ">>>" in (inspect.getdoc(EVERYTHING[name]) or "")


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", [n for n in EVERYTHING if needs_an_example(n) or has_an_example(n)]
)
def test_example_runs_by_itself(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = inspect.getdoc(EVERYTHING[name])
    example = doctest.DocTestParser().get_doctest(text, {}, name, None, None)
    assert any(f"{name.split('.')[-1]}(" in step.source for step in example.examples)
    assert any(step.want for step in example.examples), "The example must show a result."
    lines = [line for step in example.examples for line in (step.source + step.want).splitlines()]
    assert max(map(len, lines)) <= 75, "With its prompt, a line must fit in 79 columns."
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE)
    assert not runner.run(example).failed
