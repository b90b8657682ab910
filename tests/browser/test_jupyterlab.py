"""`make lab` and the explorer, as a reader meets them."""

import os
import secrets
import shutil
import signal
import socket
import subprocess
import sys
import time

import pytest
from helpers import ROOT
from playwright.sync_api import expect

PICTURE = "img.widget-image"


@pytest.fixture
def lab(tmp_path):
    """What `make lab` would open, on a copy of the notebooks, and the address of its server."""
    shutil.copytree(ROOT / "notebooks", tmp_path / "notebooks")
    shutil.copy(ROOT / "Makefile", tmp_path)
    (tmp_path / "rmc_lib").mkdir()
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    options = f"--no-browser --allow-root --ip 127.0.0.1 --port {port} --expose-app-in-browser"
    options += " --LabApp.news_url=None --LabApp.extension_manager=readonly"
    options += " --LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate"
    folders = ("JUPYTER_RUNTIME_DIR", "JUPYTERLAB_SETTINGS_DIR", "JUPYTERLAB_WORKSPACES_DIR")
    environment = os.environ | dict.fromkeys(folders, str(tmp_path / "jupyter"))
    environment["JUPYTER_TOKEN"] = secrets.token_hex()
    del environment["MPLBACKEND"]
    command = ["make", "lab", "ACTIVE=1", f"PYTHON={sys.executable}", f"LAB_OPTIONS={options}"]
    server = subprocess.Popen(command, cwd=tmp_path, env=environment, start_new_session=True)
    try:
        for _ in range(600):
            with socket.socket() as probe:
                if probe.connect_ex(("127.0.0.1", port)) == 0:
                    break
            time.sleep(0.1)
        time.sleep(1)
        (opened,) = (tmp_path / "jupyter").glob("jpserver-file-to-run-*.html")
        yield opened.as_uri(), f"http://127.0.0.1:{port}"
    finally:
        os.killpg(server.pid, signal.SIGTERM)
        server.wait()


def run_all(page, address, notebook):
    page.goto(f"{address}/lab/tree/notebooks/{notebook}.ipynb?reset")
    page.get_by_text("| Idle").wait_for()
    page.evaluate("jupyterapp.commands.execute('notebook:run-all-cells')")
    expect(page.locator("[data-mime-type='application/vnd.jupyter.stderr']")).to_have_count(0)


def redrawn(page, change):
    """The seconds from a change of a control to a new picture."""
    before, began = page.get_attribute(PICTURE, "src"), time.perf_counter()
    change()
    expect(page.locator(PICTURE)).not_to_have_attribute("src", before, timeout=60_000)
    expect(page.locator(PICTURE)).to_be_visible()
    return time.perf_counter() - began


def slider(page, label):
    return page.locator(".widget-slider", has_text=label)


def type_into(page, label, text):
    box = slider(page, label).locator(".widget-readout")
    box.fill(text)
    box.press("Enter")


def test_make_lab_opens_start_here_with_its_solutions_and_checks_folded(lab, page, screenshot):
    opened, address = lab
    page.goto(opened)
    expect(page.get_by_role("heading", name="Start here")).to_be_visible(timeout=60_000)
    page.get_by_text("| Idle").wait_for()
    screenshot("start_here")

    run_all(page, address, "start_here")
    page.get_by_role("heading", name="What it means").scroll_into_view_if_needed()
    screenshot("start_here_folded")
    expect(page.get_by_role("heading", name="Solution 5")).to_be_visible()
    expect(page.locator("p", has_text="a cubic is hard to beat")).to_be_hidden()
    expect(page.get_by_text("decisions agree: True")).to_be_hidden()


def test_the_explorers_picture_follows_its_controls(lab, page, screenshot):
    opened, address = lab
    page.goto(opened)  # This signs in.
    page.get_by_text("| Idle").wait_for()
    run_all(page, address, "explore")
    page.set_viewport_size({"width": 960, "height": 1000})
    page.locator(PICTURE).scroll_into_view_if_needed()
    screenshot("explore_before")
    first = page.locator(PICTURE).screenshot()

    output = page.locator(".jp-OutputArea-output", has=page.locator(PICTURE)).bounding_box()
    for control in page.locator(".widget-slider, .widget-dropdown, .widget-text").all():
        box = control.bounding_box()
        assert box["x"] + box["width"] <= output["x"] + output["width"] + 1

    date = slider(page, "Date t")
    seconds = {"date": redrawn(page, lambda: date.locator(".noUi-handle").press("ArrowLeft"))}
    seconds["typed date"] = redrawn(page, lambda: type_into(page, "Date t", "0.09"))
    expect(date.locator(".widget-readout")).to_have_text("0.08")
    seconds["typed budget"] = redrawn(page, lambda: type_into(page, "Budget N", "6000"))

    design = page.locator(".widget-dropdown", has_text="Design").locator("select")

    def choose_and_see_the_sign():
        design.select_option(label="ZC-SUR")
        expect(page.locator(".widget-label", has_text="Redrawing")).to_be_visible()
        expect(page.locator(PICTURE)).to_be_hidden()

    seconds["ZC-SUR"] = redrawn(page, choose_and_see_the_sign)
    expect(page.locator(".widget-label", has_text="Redrawing")).to_have_count(0)
    screenshot("explore_after")
    assert page.locator(PICTURE).screenshot() != first
    print("Seconds to redraw:", {name: round(value, 2) for name, value in seconds.items()})
