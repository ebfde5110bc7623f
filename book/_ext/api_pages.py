"""Link each entry of the API reference to its source and its chapter, and each chapter back."""

import inspect
import re
from functools import cache
from pkgutil import resolve_name
from typing import Any

import yaml
from docutils import nodes
from edition.pages import BOOK, CHAPTERS, MODULES
from sphinx import addnodes
from sphinx.application import Sphinx
from sphinx.ext.viewcode import viewcode_anchor
from sphinx.pycode import ModuleAnalyzer


@cache
def names_by_page() -> dict[str, list[str]]:
    return yaml.safe_load((BOOK / "api/chapters.yml").read_bytes())


def pages_of(name: str) -> list[str]:
    """A method that is not listed takes the pages of its class."""
    pages = [page for page, names in names_by_page().items() if name in names]
    if not pages and "." not in name:
        raise ValueError(f"book/api/chapters.yml gives no page for an entry under {name}.")
    return pages or pages_of(name.rpartition(".")[0])


def hide_constructor(app: Sphinx, kind: str, name: str, item: Any, *_: Any) -> tuple | None:
    """A constructor is public if the class's docstring gives its parameters."""
    if inspect.isclass(item) and "Parameters\n" not in (item.__doc__ or ""):
        return "", None
    return None


def keep_methods(app: Sphinx, owner: str, name: str, item: Any, skip: bool, options: Any) -> Any:
    """A page that has shown the function ``fit`` excludes that name, which hides methods too."""
    if owner == "class" and name in (options.exclude_members or ()):
        return False
    return None


def definition(name: str) -> Any:
    """The function or class whose source defines a public name."""
    item = resolve_name(name)
    return getattr(item, "fget", None) or getattr(item, "func", item)  # a property, cached or not


def book_links(name: str, docname: str) -> nodes.paragraph:
    line = nodes.paragraph("", "In the book: ", classes=["votelab-in-book", "no-search"])
    for page in pages_of(name.removeprefix("votelab.")):
        if len(line) > 1:
            line += nodes.Text("; ")
        target = {"refdomain": "std", "reftype": "doc", "reftarget": f"/book/{page}"}
        line += addnodes.pending_xref(
            "", nodes.inline(), refdoc=docname, refexplicit=False, refwarn=True, **target
        )
    return line


def link_entries(app: Sphinx, tree: nodes.document) -> None:
    entries = vars(app.env).setdefault("votelab_entries", {})
    for entry in tree.findall(addnodes.desc):
        signature, description = entry[0], entry[-1]
        name = signature["ids"][0]
        description.insert(1, book_links(name, app.env.docname))
        if entry["objtype"] == "data":  # viewcode marks no constants, so go to the module's top
            page = "_modules/" + signature["module"].replace(".", "/")
            signature += viewcode_anchor(reftarget=page, refid="", refdoc=app.env.docname)
            continue
        # viewcode finds neither an inherited method nor a property, unless told where it is.
        source = definition(name)
        signature["module"], signature["fullname"] = source.__module__, source.__qualname__
        entries[f"{source.__module__}.{source.__qualname__}"] = name


def link_modules(app: Sphinx, tree: nodes.document) -> None:
    """Lead a chapter's link to a module to a page of its source, and not to a download."""
    for link in list(tree.findall(addnodes.download_reference)):
        if found := re.search(r"\.\./(votelab/[\w/]+)\.py$", link["reftarget"]):
            address = app.builder.get_relative_uri(app.env.docname, f"_modules/{found[1]}")
            page = nodes.reference("", "", *link.children, refuri=address, internal=True)
            link.replace_self(page)


def add_module_pages(app: Sphinx) -> list:
    """viewcode writes a page for each module in its record, which lacks those with no entry."""
    for module in (page.module for page in MODULES.values()):
        source = ModuleAnalyzer.for_module(module).code
        app.env._viewcode_modules.setdefault(module, (source, {}, {}, module))
    return []


def link_back(app: Sphinx, docname: str, template: str, context: dict, tree: object) -> None:
    """Lead from a page of source to the public name, and from a chapter to what it derives."""
    if docname.startswith("_modules/"):
        entries = app.env.votelab_entries
        anchor = r"(?<=\.html#)votelab[\w.]+"
        body = re.sub(anchor, lambda found: entries[found[0]], context["body"])
        context["body"] = f'<div class="votelab-source">{body}</div>'
    page = docname.removeprefix("book/")
    if page in CHAPTERS and page in names_by_page():
        objects, links = app.env.domains["py"].objects, []
        for name in names_by_page()[page]:
            entry = objects[f"votelab.{name}"]
            address = f"{context['pathto'](entry.docname)}#{entry.node_id}"
            links.append(f'<a href="{address}"><code>{name}</code></a>')
        context["body"] += (
            '<details class="votelab-reference"><summary>This chapter in the API reference, '
            f"with the source</summary><p>{', '.join(links)}</p></details>"
        )


def setup(app: Sphinx) -> None:
    app.connect("autodoc-process-signature", hide_constructor)
    app.connect("autodoc-skip-member", keep_methods)
    app.connect("doctree-read", link_entries, priority=400)  # before viewcode
    app.connect("doctree-read", link_modules, priority=400)  # before downloads are collected
    app.connect("html-collect-pages", add_module_pages, priority=400)  # before viewcode
    app.connect("html-page-context", link_back)
