"""Find and start a Chromium."""

import shutil
import sys

from playwright.sync_api import Browser, Error, Playwright

PROGRAMS = ["chromium-headless-shell", "chromium", "chromium-browser", "google-chrome"]
OLDEST = 131  # the first that prints text in a page's margins
ADVICE = (
    f"This needs Chromium or Google Chrome, version {OLDEST} or later. On Debian, run\n"
    "    sudo apt install chromium\n"
    "Elsewhere install Google Chrome, or let Playwright fetch a browser:\n"
    "    {python} -m playwright install chromium"
)


class NoChromiumError(RuntimeError):
    pass


def launch(playwright: Playwright, arguments: list[str] | None = None) -> Browser:
    """Try those on the PATH, the lightest first, then Playwright's own, then Chrome's own place."""
    choices = [{"executable_path": path} for path in map(shutil.which, PROGRAMS) if path]
    for choice in [*choices, {}, {"channel": "chrome"}]:
        try:
            browser = playwright.chromium.launch(args=arguments, **choice)
        except Error:
            continue
        if int(browser.version.split(".")[0]) >= OLDEST:
            return browser
        browser.close()
    raise NoChromiumError(ADVICE.format(python=sys.executable))
