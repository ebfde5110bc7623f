"""Add the buttons that need the book's address on GitHub: Binder, Colab, and reporting."""

import os
import re
import subprocess
from html import escape
from pathlib import Path
from urllib.parse import urlencode

from edition.pages import PAGES, START
from edition.versions import colab_address
from sphinx.application import Sphinx
from sphinx.config import Config

LOGOS = {"Binder": "logo_binder.svg", "Colab": "logo_colab.png"}
REPORT = "Page: {page}\n\nWhat it says:\n\nWhat it should say, and why:\n"


def github_url(folder: Path) -> str | None:
    if name := os.environ.get("GITHUB_REPOSITORY"):
        return f"https://github.com/{name}"
    try:
        command = ["git", "remote", "get-url", "origin"]
        remote = subprocess.run(command, cwd=folder, capture_output=True, text=True).stdout
    except OSError:
        return None
    # Only the owner and name are kept: a remote's address can hold a password.
    match = re.search(r"[/@]github\.com[:/]([\w.-]+/[\w.-]+?)(\.git)?/?$", remote.strip())
    return f"https://github.com/{match[1]}" if match else None


def add_repository(app: Sphinx, config: Config) -> None:
    if url := github_url(Path(app.srcdir)):
        config.html_theme_options.update(
            repository_url=url, repository_branch="main", use_repository_button=True
        )


def launchers(app: Sphinx, docname: str) -> dict[str, str]:
    """Where Binder and Colab open this page of the readers' edition."""
    url = app.config.html_theme_options.get("repository_url")
    if not url:
        return {}
    repository = url.removeprefix("https://github.com/")
    page = PAGES.get(docname.removeprefix("book/"))
    file = page.file if page else START
    # Binder's postBuild writes the edition to notebooks/.
    return {
        "Binder": f"https://mybinder.org/v2/gh/{repository}/main?urlpath=lab/tree/notebooks/{file}",
        "Colab": f"{colab_address(repository)}/{file}",
    }


def add_launchers(app: Sphinx, docname: str, template: str, context: dict, tree: object) -> None:
    """The theme's own buttons would open the authors' sources, and not the readers' edition."""
    buttons = [
        {
            "type": "link",
            "text": name,
            "tooltip": f"Run in {name}",
            "icon": f"_static/images/{LOGOS[name]}",
            "url": address,
        }
        for name, address in launchers(app, docname).items()
    ]
    if buttons:
        group = {"type": "group", "tooltip": "Run this page", "icon": "fas fa-rocket"}
        context["header_buttons"].insert(0, group | {"label": "launch-buttons", "buttons": buttons})


def add_report(app: Sphinx, docname: str, template: str, context: dict, tree: object) -> None:
    """Open an issue that names the page. With no repository to open it in, say what to do."""
    if url := app.config.html_theme_options.get("repository_url"):
        fields = {"title": f"Mistake in {docname}", "body": REPORT.format(page=f"{docname}.html")}
        address = f"{url}/issues/new?{escape(urlencode(fields))}"
    else:
        address = f"{context['pathto']('book/using').rstrip('#')}#report-a-mistake"
    button = {"type": "link", "url": address, "tooltip": "Report a mistake", "icon": "fas fa-flag"}
    context["header_buttons"].insert(0, button | {"label": "report"})


def setup(app: Sphinx) -> None:
    app.connect("config-inited", add_repository)
    app.connect("html-page-context", add_report, priority=600)  # after the theme's
    app.connect("html-page-context", add_launchers, priority=600)
