"""`mtq lab`, with a real JupyterLab in a real browser."""

import json
import os
import re
import shutil
import socket
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from urllib.error import HTTPError
from urllib.request import ProxyHandler, build_opener

import psutil
import pytest
from playwright.sync_api import expect

REPOSITORY = Path(__file__).parents[2]
CHAPTER = "notebooks/storage_tradeoff.ipynb"
PATIENCE = 90_000  # milliseconds


@pytest.fixture
def lab(tmp_path):
    """Serve a copy beside a stranger's kernel, and yield the two parts of the printed address."""
    for part in ("book", "notebooks", "tests/figures"):
        shutil.copytree(REPOSITORY / part, tmp_path / part)
    files = {
        "data/kernels/python3/kernel.json": {"argv": ["false"], "display_name": "Other"},
        # A reader's own settings must not open the server. Both addresses are of this machine.
        "config/jupyter_server_config.json": {"IdentityProvider": {"token": ""}},
        "config/jupyter_notebook_config.json": {"NotebookApp": {"ip": "127.0.0.2", "token": ""}},
        "config/jupyter_lab_config.json": {"NotebookApp": {"ip": "127.0.0.2", "token": ""}},
        "config/lab/user-settings/@jupyterlab/notebook-extension/tracker.jupyterlab-settings": {
            "windowingMode": "none"  # so that the cells out of view can be found too
        },
    }
    for name, content in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(json.dumps(content))
    homes = {"JUPYTER_DATA_DIR": tmp_path / "data", "JUPYTER_CONFIG_DIR": tmp_path / "config"}
    command = [sys.executable, "-m", "mtq", "lab", CHAPTER, "--no-browser", "--allow-root"]
    command += ["--LabApp.news_url=None", "--LabApp.extension_manager=readonly"]
    command += ["--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate"]
    environment = os.environ | homes | {"PYTHONPATH": REPOSITORY, "JUPYTER_PATH": tmp_path / "data"}
    with subprocess.Popen(
        command, cwd=tmp_path, env=environment, stderr=subprocess.PIPE, text=True
    ) as server:
        try:
            pattern = r"(http://[\d.]+:(\d+))(/lab\S*)"
            found = next(filter(None, (re.search(pattern, line) for line in server.stderr)))
            assert found[1].startswith("http://127.0.0.1:")
            while server.poll() is None:  # it gives its address just before it listens
                with socket.socket() as probe:
                    if not probe.connect_ex(("127.0.0.1", int(found[2]))):
                        break
                time.sleep(0.05)
            yield found[1], found[3]
        finally:
            # Asked politely, Jupyter may wait for ever on a kernel that is still starting.
            for child in psutil.Process(server.pid).children(recursive=True):
                with suppress(psutil.NoSuchProcess):
                    child.kill()
            server.kill()


def test_a_reader_reruns_a_chapter(browser, lab, tmp_path):
    address, printed = lab
    with pytest.raises(HTTPError, match="403"):
        build_opener(ProxyHandler({})).open(f"{address}/api/contents")
    expect.set_options(timeout=PATIENCE)
    with browser.new_context(viewport={"width": 1280, "height": 900}) as context:
        page = context.new_page()
        page.set_default_timeout(PATIENCE)
        page.goto(address + printed)
        notebook = page.locator(".jp-Notebook:visible")
        expect(notebook.locator(".mtq-slider")).to_have_count(1)  # before anything has run
        expect(page.get_by_text("Python 3 (mtq) | Idle")).to_be_visible()

        notebook.locator(".cm-line", has_text="arrival: float = 10000").click()
        page.keyboard.press("End")
        page.keyboard.insert_text("\narrival = 500")
        page.get_by_role("menuitem", name="Run", exact=True).click()
        page.locator(".lm-Menu").get_by_text("Run All Cells", exact=True).click()
        # At the paper's 10,000 arrivals it is 49.93.
        expect(notebook.locator("tr", has_text="Files lost, all basic")).to_contain_text("2.496")
        expect(notebook.locator(".jp-InputPrompt", has_text="*")).to_have_count(0)
        expect(notebook.locator(".jp-RenderedMarkdown h2", has_text="Against")).to_have_count(0)
        expect(notebook.locator("strong", has_text="Solution.").first).to_be_hidden()

        sentence = notebook.locator(".mtq-slider p")
        before = sentence.inner_text()
        notebook.get_by_role("slider").first.press("Home")
        expect(sentence).to_contain_text("lose 2.5 files")
        assert sentence.inner_text() != before

        page.keyboard.press("ControlOrMeta+s")
        notebook.get_by_role("link", name="Fiems et al. (2018)").first.click()
        entry = page.locator(".jp-Notebook:visible .jp-MarkdownCell", has_text="Fiems et al. 2018.")
        expect(entry).to_contain_text("multiplicative transitions")
        expect(entry).to_be_in_viewport()
    assert "arrival = 500" in (tmp_path / "_lab" / CHAPTER).read_text("utf-8")
    assert (tmp_path / CHAPTER).read_bytes() == (REPOSITORY / CHAPTER).read_bytes()
