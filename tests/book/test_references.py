"""The glossary and the bibliography keep up with the chapters."""

import re
import unicodedata
from pathlib import Path

import nbformat
import pytest
from edition.links import site_anchor

BOOK = Path(__file__).parents[2] / "book"
CHAPTERS = sorted(BOOK.glob("*/*.ipynb"))
NAME = r"[A-Z][\w-]+"
CITATION = re.compile(rf"({NAME}(?:(?:, | and ){NAME})*)(?: and others)?(?:'s)? \((\d{{4}})\b")
# Headings, code, maths, links, bold text and Further reading: where a term is not to be linked.
NOT_PROSE = re.compile(
    r"^## Further reading.*|^#+ [^\n]*|```.*?```|`[^`]*`|\$\$.*?\$\$|\$[^$]*\$"
    r"|\[[^][]*\]\([^)]*\)|\*\*.*?\*\*",
    re.DOTALL | re.MULTILINE,
)


def prose(path):
    cells = nbformat.read(path, as_version=4).cells
    return " ".join(" ".join(c.source for c in cells if c.cell_type == "markdown").split())


def unlisted(text):
    """Citations whose year and last two names are in no one entry of the bibliography."""
    entries = (BOOK / "bibliography.md").read_text(encoding="utf-8").split("\n- ")
    return [
        f"{names} ({year})"
        for names, year in CITATION.findall(text)
        if not any(
            f"({year})" in entry and all(n in entry for n in re.split(", | and ", names)[-2:])
            for entry in entries
        )
    ]


def test_an_unlisted_work_is_caught():
    text = "See Katz and King (1999), Katz and King (2001) and Nobody and others (1999)."
    assert unlisted(text) == ["Katz and King (2001)", "Nobody (1999)"]


@pytest.mark.parametrize("path", CHAPTERS, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_every_cited_work_is_in_the_bibliography(path):
    assert CITATION.search(prose(path))
    assert not unlisted(prose(path))


def test_the_glossary_is_in_order_and_each_entry_leads_to_a_section():
    """The build checks that the links, both ways, lead somewhere."""
    entries = (BOOK / "glossary.md").read_text(encoding="utf-8").split("\n## ")[1:]
    terms = [unicodedata.normalize("NFD", entry.split("\n")[0].lower()) for entry in entries]
    plain = [re.sub("[^a-z ]", "", term.replace("-", " ")) for term in terms]
    assert plain == sorted(set(plain))
    assert all(".ipynb#" in entry for entry in entries)


def test_every_part_links_to_the_glossary():
    linked = {path.parent for path in CHAPTERS if "](../glossary.md#" in prose(path)}
    assert linked == {path.parent for path in CHAPTERS}


def unlinked(glossary, chapters):
    """Terms that no chapter links to, each with the other chapters whose prose uses it.

    One link anywhere is enough, since words such as "reach" have everyday senses too. A chapter is
    exempt if the entry leads to it, or if it defines the term in bold, or a kind of it, such as
    the Bayesian bootstrap.
    """
    found = {}
    for entry in glossary.split("\n## ")[1:]:
        term = entry.split("\n")[0]
        anchor = site_anchor(term)
        if any(f"](../glossary.md#{anchor})" in text for text in chapters.values()):
            continue
        word = rf"\b{re.escape(term)}s?\b"
        users = [
            name
            for name, text in chapters.items()
            if f"({name}#" not in entry
            and not re.search(rf"\*\*(?:\w+ )?{word}\*\*", text, re.IGNORECASE)
            and re.search(word, NOT_PROSE.sub("|", text), re.IGNORECASE)
        ]
        if users:
            found[term] = users
    return found


def test_a_term_that_is_never_linked_is_caught():
    glossary = "# Glossary\n\n## Noise bloc\n\nSee [Mixtures](a/home.ipynb#the-model)."
    chapters = {
        "a/home.ipynb": "A noise bloc has equal support.",
        "a/defines.ipynb": "Call it a **noise bloc**. The noise bloc is small.",
        "a/no_prose.ipynb": "## Noise blocs\n`noise bloc`, $noise bloc$, [noise bloc](home.ipynb)",
        "a/uses.ipynb": "## Two fits\nNoise blocs help.",
    }
    assert unlinked(glossary, chapters) == {"Noise bloc": ["a/uses.ipynb"]}
    chapters["a/uses.ipynb"] = "[Noise blocs](../glossary.md#noise-bloc) help. Add a noise bloc."
    assert not unlinked(glossary, chapters)


def test_a_term_that_other_chapters_use_is_linked_to_the_glossary():
    chapters = {
        path.relative_to(BOOK).as_posix(): "\n".join(
            cell.source
            for cell in nbformat.read(path, as_version=4).cells
            if cell.cell_type == "markdown" and "solution" not in cell.metadata.get("tags", [])
        )
        for path in CHAPTERS
    }
    assert not unlinked((BOOK / "glossary.md").read_text(encoding="utf-8"), chapters)
