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


def redrawn(page, change):
    """The seconds from a change of a control to a new picture."""
    before, began = page.get_attribute(PICTURE, "src"), time.perf_counter()
    change()
    expect(page.locator(PICTURE)).not_to_have_attribute("src", before, timeout=60_000)
    return time.perf_counter() - began


def test_make_lab_opens_start_here_and_the_explorer_responds(lab, page, screenshot):
    opened, address = lab
    page.goto(opened)
    expect(page.get_by_role("heading", name="Start here")).to_be_visible(timeout=60_000)
    page.get_by_text("| Idle").wait_for()
    screenshot("start_here")

    page.goto(f"{address}/lab/tree/notebooks/explore.ipynb?reset")
    page.get_by_text("| Idle").wait_for()
    page.evaluate("jupyterapp.commands.execute('notebook:run-all-cells')")
    page.locator(PICTURE).scroll_into_view_if_needed()
    expect(page.locator("[data-mime-type='application/vnd.jupyter.stderr']")).to_have_count(0)
    screenshot("explore_before")
    first = page.locator(PICTURE).screenshot()

    date = page.locator(".widget-slider", has_text="Date t").locator(".noUi-handle")
    seconds = {"date": redrawn(page, lambda: date.press("ArrowLeft"))}
    design = page.locator(".widget-dropdown", has_text="Design").locator("select")
    for name in ("Probabilistic", "ZC-SUR"):
        seconds[name] = redrawn(page, lambda name=name: design.select_option(label=name))
    screenshot("explore_after")
    assert page.locator(PICTURE).screenshot() != first
    print("Seconds to redraw:", {name: round(value, 2) for name, value in seconds.items()})
