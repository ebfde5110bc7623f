"""Add buttons for the repository, Binder and Colab, if its address on GitHub is known."""

import os
import re
import subprocess
from pathlib import Path

from edition.pages import PAGES, START
from edition.versions import colab_address
from sphinx.application import Sphinx
from sphinx.config import Config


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


def add_launchers(app: Sphinx, docname: str, template: str, context: dict, tree: object) -> None:
    """The theme's own buttons would open the authors' sources, and not the readers' edition."""
    url = app.config.html_theme_options.get("repository_url")
    if not url:
        return
    repository = url.removeprefix("https://github.com/")
    page = PAGES.get(docname.removeprefix("book/"))
    file = page.file if page else START
    # Binder's postBuild writes the edition to notebooks/.
    binder = f"https://mybinder.org/v2/gh/{repository}/main?urlpath=lab/tree/notebooks/{file}"
    services = [
        ("Binder", "logo_binder.svg", binder),
        ("Colab", "logo_colab.png", f"{colab_address(repository)}/{file}"),
    ]
    buttons = [
        {
            "type": "link",
            "text": name,
            "tooltip": f"Run in {name}",
            "icon": f"_static/images/{logo}",
            "url": address,
        }
        for name, logo, address in services
    ]
    group = {"type": "group", "tooltip": "Run this page", "icon": "fas fa-rocket"}
    context["header_buttons"].insert(0, group | {"label": "launch-buttons", "buttons": buttons})


def setup(app: Sphinx) -> None:
    app.connect("config-inited", add_repository)
    app.connect("html-page-context", add_launchers, priority=600)  # after the theme's
