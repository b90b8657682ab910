"""A page in the system's Chromium. `make test-browser` runs these tests; `make test` does not."""

import os
import shutil

import pytest
from helpers import ROOT
from playwright.sync_api import sync_playwright

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]


@pytest.fixture
def page():
    names = [os.environ.get("CHROMIUM", ""), "chromium", "chromium-browser"]
    program = next(filter(None, map(shutil.which, names)), None)
    if program is None:
        pytest.fail("Chromium is missing: install it, or give its path in CHROMIUM")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=QUIET)
        page = browser.new_page(viewport={"width": 1366, "height": 1000})
        page.set_default_timeout(120_000)
        yield page
        browser.close()


@pytest.fixture
def screenshot(page):
    return lambda name: page.screenshot(path=ROOT / "build" / "screenshots" / f"{name}.png")
