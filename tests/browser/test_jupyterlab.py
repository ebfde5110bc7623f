"""The readers' edition as a student meets it: through run.py lab, in a real JupyterLab."""

import json
import os
import re
import subprocess
import sys
import time
from pathlib import Path

import nbformat
import pandas as pd
import pytest
from edition.pages import CHAPTERS, KERNEL, START, tags
from nbformat.v4 import new_code_cell, new_notebook, new_output
from notebooks import write_edition
from playwright.sync_api import expect

from votelab.widgets import searchable

ROOT = Path(__file__).parents[2]
CHAPTER = CHAPTERS["thresholds/votes_to_seats"].file
REPLICATION = CHAPTERS["ballots/replication"].file
SLOW_WORK = """\
import time
from votelab._core.parallel import progress_bar
with progress_bar(1, "Outer"), progress_bar(30, "Counting") as bar:
    for _ in range(30):
        time.sleep(0.15)
        bar.update()
print("Finished")"""


def write_other_notebooks(folder):
    def write(name, cell):
        nbformat.write(new_notebook(cells=[cell], metadata={"kernelspec": KERNEL}), folder / name)

    # As it comes from the repository: with an output, and not yet trusted.
    table = {"country": ["Spain", "Malta"], "seats": [350, 65]}
    html = searchable(pd.DataFrame(table), "Both countries")._repr_html_()
    source = f"""import pandas as pd
from votelab.widgets import searchable
searchable(pd.DataFrame({table}), "Both countries")"""
    output = new_output("display_data", {"text/html": html})
    write("table.ipynb", new_code_cell(source, outputs=[output]))
    write("progress.ipynb", new_code_cell(SLOW_WORK))

    # A replication cut short after its first figure, which runs in a moment.
    short = nbformat.read(folder / REPLICATION, 4)
    del short.cells[next(i for i, cell in enumerate(short.cells) if "caption" in tags(cell)) :]
    nbformat.write(short, folder / "short.ipynb")
    # The same with no network, and a mistyped folder of data.
    offline = f"""import os, pooch, votelab.datasets._files as files
os.environ["VOTELAB_DATA"], pooch.os_cache = "dtaa", lambda name: files.Path({str(folder)!r})
def no_network(*_):
    raise OSError
files._download = no_network"""
    whole = nbformat.read(folder / REPLICATION, 4)
    whole.cells.insert(0, new_code_cell(offline))
    nbformat.write(whole, folder / "offline.ipynb")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    write_edition(folder := tmp_path_factory.mktemp("lab") / "my notebooks")
    write_other_notebooks(folder)
    return folder


@pytest.fixture(scope="module")
def page(browser, folder):
    """What the command shows. One page serves every test, since JupyterLab is slow to load."""
    home = folder.parent
    private = ["JUPYTER_RUNTIME_DIR", "JUPYTER_CONFIG_DIR", "JUPYTERLAB_WORKSPACES_DIR"]
    options = ["--no-browser", "--allow-root", "--ip", "127.0.0.1", "--expose-app-in-browser"]
    options += ["--LabApp.news_url=None", "--LabApp.extension_manager=readonly"]
    options += ["--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate"]
    environment = os.environ | dict.fromkeys(private, str(home / ".jupyter"))
    environment |= {"TQDM_DISABLE": "", "VOTELAB_STATIC": ""}
    command = [sys.executable, ROOT / "book/_tools/lab.py", folder.name, *options]
    with subprocess.Popen(command, cwd=home, env=environment) as server:
        try:
            for _ in range(300):
                time.sleep(0.2)
                if list(home.glob(".jupyter/jpserver-*-open.html")):
                    break
            details = json.loads(next(home.glob(".jupyter/jpserver-*.json")).read_bytes())
            page = browser.new_page(viewport={"width": 1300, "height": 760})
            page.set_default_timeout(60_000)
            page.goto(f"{details['url']}?token={details['token']}")
            notebook(page).wait_for()
            yield page
            page.close()
        finally:
            server.terminate()


@pytest.fixture(autouse=True)
def patience():
    expect.set_options(timeout=60_000)
    yield
    expect.set_options(timeout=5_000)


def notebook(page):
    return page.locator(".jp-Notebook:visible")


def command(page, name):
    page.evaluate("name => jupyterapp.commands.execute(name).then(() => null, () => null)", name)


def run_all(page):
    page.evaluate("jupyterapp.shell.currentWidget.sessionContext.ready")
    page.get_by_text("| Idle").wait_for()
    command(page, "notebook:run-all-cells")


def open_alone(page, name):
    page.evaluate(
        """async (path) => {
            for (const tab of [...jupyterapp.shell.widgets("main")]) {
                await tab.sessionContext?.ready;
                await tab.sessionContext?.shutdown();
                tab.dispose();
            }
            const tab = await jupyterapp.commands.execute("docmanager:open", { path });
            await tab.revealed;
            await tab.sessionContext.ready;
        }""",
        name,
    )
    page.get_by_text("| Idle").wait_for()


def save_and_reopen(page, name):
    """As on the next day, when the kernel has gone."""
    command(page, "docmanager:save")
    open_alone(page, name)


def assert_no_solution_shows(page, cells):
    folds = notebook(page).locator("details", has=page.locator("summary", has_text="Solution"))
    expect(folds).to_have_count(sum("exercise" in tags(cell) for cell in cells))
    assert not any(folds.evaluate_all("folds => folds.map(fold => fold.open)"))
    text = notebook(page).inner_text()
    assert not [s for s in ("107.3", "expects a majority", "```", "Traceback") if s in text]
    return folds


def test_a_student_goes_from_the_start_page_to_an_honest_verdict(page, folder):
    expect(page.locator(".lm-TabBar-tab.jp-mod-current")).to_have_text(START)
    notebook(page).get_by_role("link", name="From votes to seats").click()
    notebook(page).locator("h1", has_text="From votes to seats").wait_for()
    cells = nbformat.read(folder / CHAPTER, 4).cells
    assert_no_solution_shows(page, cells)
    verdicts = notebook(page).locator(".jp-CodeCell", has_text='check("').locator(".jp-OutputArea")
    expect(verdicts).to_have_text([""] * 3)

    run_all(page)
    expect(verdicts).to_have_text([re.compile("No answer yet")] * 3)
    assert_no_solution_shows(page, cells)
    check_the_text(page, cells)
    picture = notebook(page).locator(".jupyter-widgets img")
    before = picture.get_attribute("src")
    notebook(page).locator(".noUi-handle").last.press("ArrowRight")
    expect(picture).not_to_have_attribute("src", before)
    figures = notebook(page).locator(".jp-OutputArea img:visible")
    expect(figures).to_have_count(n_figures := sum("caption" in tags(cell) for cell in cells))

    position = next(i for i, cell in enumerate(cells) if cell.source.startswith("answer = ..."))
    expect(notebook(page).locator(".jp-Cell").nth(position - 1)).to_contain_text("to within 0.1")
    tries = {
        "999": "Not yet. Hint",
        "107": "too rough",
        "93.75": "proportional",
        "107.3": "Correct.",
    }
    for answer, verdict in tries.items():
        notebook(page).locator(".jp-Cell").nth(position).locator(".cm-content").click()
        page.keyboard.press("ControlOrMeta+a")
        page.keyboard.type(f"answer = {answer}")
        page.keyboard.press("Shift+Enter")
        expect(notebook(page).locator(".jp-Cell.jp-mod-active")).to_contain_text('check("')
        page.keyboard.press("Shift+Enter")
        expect(verdicts.first).to_contain_text(verdict)

    save_and_reopen(page, CHAPTER)
    verdicts = notebook(page).locator(".jp-CodeCell", has_text='check("').locator(".jp-OutputArea")
    expect(verdicts).to_contain_text(["Correct.", "No answer yet", "No answer yet"])
    expect(notebook(page).locator(".jp-OutputArea img:visible")).to_have_count(n_figures)
    expect(notebook(page).get_by_text("Run this cell to use its sliders.")).to_be_visible()
    expect(notebook(page).get_by_text("model not found")).to_be_attached()
    assert not re.search("model not found|Loading widget|<Figure", notebook(page).inner_text())

    write_edition(folder)  # as the next run.py lab does
    assert "answer = 107.3" in (folder / CHAPTER).read_text(encoding="utf-8")
    text = notebook(page).inner_text()
    assert "expects a majority" not in text
    fold = notebook(page).locator("details", has_text="expects a majority")
    fold.locator("summary").click()
    expect(fold.locator("pre:visible")).to_contain_text(["answer = 200 *", "107.3"])


def check_the_text(page, cells):
    def shown(cell):
        box = notebook(page).locator(".jp-Cell").nth(cells.index(cell))
        return box.locator(".jp-RenderedMarkdown")

    def with_tags(*wanted):
        found = [cell for cell in cells if tags(cell) == list(wanted)]
        assert found
        return found

    placeholders = notebook(page).locator(".jp-InputPlaceholder")
    expect(placeholders).to_have_count(len(with_tags("hide-input")))
    for cell in with_tags("caption"):
        expect(shown(cell).locator("strong").first).to_have_text(cell.source.split("**")[1])
    for cell in with_tags("answer"):
        answer = shown(cell).locator("details > p").first
        expect(answer).to_be_hidden()
        shown(cell).get_by_text("What you should see").click()
        expect(answer).to_be_visible()
        expect(shown(cell)).not_to_contain_text(re.compile(r"\$|\*\*"))
    tagged = [cell for cell in with_tags() if "\\tag{" in cell.source]
    assert tagged
    for cell in tagged:
        numbers = [f"({number})" for number in re.findall(r"\\tag\{(\d+)\}", cell.source)]
        # MathJax draws its glyphs with CSS, and keeps their text in MathML for screen readers.
        expect(shown(cell).locator("mlabeledtr > mtd:first-child")).to_have_text(numbers)
        expect(shown(cell).locator("mjx-labels mjx-mtd:visible")).to_have_count(len(numbers))
    assert not notebook(page).locator("mjx-merror").count()


def test_links_land_on_their_sections(page, folder):
    open_alone(page, CHAPTERS["thresholds/by_rule"].file)

    def follow(file, cell_id, heading):
        notebook(page).locator(f'a[href*="{file}"][href$="#cell-id={cell_id}"]').first.click()
        target = notebook(page).locator("h1, h2", has_text=heading).first
        expect(target).to_be_in_viewport()
        page.wait_for_timeout(1000)  # formulas and far cells are still being set
        expect(target).to_be_in_viewport()

    glossary = nbformat.read(folder / "reference/glossary.ipynb", 4).cells
    entry = next(cell for cell in glossary if cell.source.startswith("## Sainte-Laguë"))
    follow("glossary.ipynb", entry.id, "Sainte-Laguë")
    file, cell_id = re.search(r"\(\.\./(\S+)#cell-id=(\S+)\)", entry.source).groups()
    section = next(c for c in nbformat.read(folder / file, 4).cells if c.id == cell_id)
    follow(file, cell_id, section.source.splitlines()[0].removeprefix("## "))


def test_a_replication_can_be_read_after_a_failed_run(page):
    open_alone(page, "offline.ipynb")
    run_all(page)
    error = notebook(page).locator(".jp-OutputArea", has_text="DataUnavailableError")
    for words in ("dublin_west_2002.soi", "irish_poll_1997.rdata", "dtaa, but there is no such"):
        expect(error).to_contain_text(words)
    expect(error).not_to_contain_text("Traceback")
    picture = notebook(page).locator(".votelab-stored img").first
    expect(picture).to_be_visible()
    assert picture.evaluate("picture => picture.decode().then(() => picture.naturalWidth)") > 500
    expect(notebook(page).locator(".votelab-stored table").first).to_be_visible()


def test_a_readers_own_result_takes_the_place_of_the_books(page, west, poll):
    open_alone(page, "short.ipynb")
    expect(notebook(page).locator(".votelab-stored img")).to_be_visible()
    run_all(page)
    expect(notebook(page).locator(".jp-OutputArea img")).to_be_visible()
    expect(notebook(page).locator(".votelab-stored:visible")).to_have_count(0)


def test_a_progress_bar_shows_and_leaves_nothing_behind(page):
    open_alone(page, "progress.ipynb")
    page.get_by_text("| Idle").wait_for()
    page.evaluate("void jupyterapp.commands.execute('notebook:run-all-cells')")
    expect(notebook(page).locator(".jp-OutputArea")).to_contain_text(re.compile(r"Counting: +\d+%"))
    expect(notebook(page).locator(".jp-OutputArea")).to_have_text("Finished")
    save_and_reopen(page, "progress.ipynb")
    expect(notebook(page).locator(".jp-OutputArea")).to_have_text("Finished")


def test_a_searchable_table_reads_untrusted_and_searches_once_run(page):
    open_alone(page, "table.ipynb")
    fold = page.locator(".jp-OutputArea details", has_text="Both countries")
    fold.wait_for()
    expect(fold.locator("table")).to_be_hidden()
    fold.locator("summary").click()
    expect(fold.locator("tbody tr:visible")).to_have_count(2)
    expect(fold.get_by_text("Malta")).to_have_css("text-align", "left")
    expect(fold.get_by_text("65")).to_have_css("text-align", "right")

    run_all(page)
    fold.locator("input[oninput]").wait_for(state="attached")
    fold.locator("summary").click()
    expect(fold.get_by_text("65")).to_have_css("font-variant-numeric", "tabular-nums")
    # Key by key, since JupyterLab takes letters such as "m" and "a" for commands.
    fold.get_by_label("Search the rows").press_sequentially("mal")
    expect(fold.locator("tbody tr:visible")).to_have_text([re.compile("Malta")])
