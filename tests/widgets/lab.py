"""Real JupyterLab on loopback, in Chromium."""

import json
import os
import secrets
import shutil
import subprocess
import sys
from contextlib import ExitStack, contextmanager

import nbformat
import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support.agent import environment
from tests.support.waiting import wait_until

PATIENCE_MS = 90_000
_FRAMES = """{
    const request = requestAnimationFrame.bind(window);
    window.frozen = false;
    window.requestAnimationFrame = callback => {
        const later = now => frozen ? request(later) : callback(now);
        return request(later);
    };
}"""
"""While `frozen` is true the page gets no animation frames, as in a hidden tab."""
_QUIET = {
    "@jupyterlab/apputils-extension:notification": {"fetchNews": "false", "checkForUpdates": False},
    "@jupyterlab/notebook-extension:tracker": {"windowingMode": "none"},
}


def chromium():
    if path := shutil.which("chromium") or shutil.which("chromium-browser"):
        return path
    refuse = pytest.fail if os.environ.get("CI") else pytest.skip
    return refuse("no chromium on PATH; install it with apt-get install chromium")


def jupyter_environment(folder):
    """Keeps Jupyter away from the developer's own settings and kernels."""
    places = ("JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR", "IPYTHONDIR")
    return {name: str(folder / name.lower()) for name in places}


@contextmanager
def notebook(folder, cells, width=1200, height=1300, scale=1):
    """A page with these cells open, and its kernel ready."""
    browser_path, token = chromium(), secrets.token_hex(16)
    document = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(c) for c in cells])
    document.metadata.kernelspec = {"name": "python3", "display_name": "Python 3"}
    nbformat.write(document, folder / "live.ipynb")
    for plugin, values in _QUIET.items():
        package, name = plugin.split(":")
        path = folder / "jupyter_config_dir/lab/user-settings" / package
        path.mkdir(parents=True, exist_ok=True)
        (path / f"{name}.jupyterlab-settings").write_text(json.dumps(values))
    flags = [
        "--no-browser",
        "--allow-root",
        "--ip=127.0.0.1",
        "--port=0",
        "--LabApp.expose_app_in_browser=True",
        "--LabApp.extension_manager=readonly",
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
        "--ServerApp.jpserver_extensions=jupyter_lsp=False",
    ]
    with ExitStack() as stack:
        log = stack.enter_context((folder / "lab.log").open("w"))
        env = environment(JUPYTER_TOKEN=token, **jupyter_environment(folder))
        command = [sys.executable, "-m", "jupyterlab", *flags]
        server = subprocess.Popen(command, cwd=folder, env=env, stdout=log, stderr=log)
        stack.callback(server.wait, 60)
        stack.callback(server.terminate)
        browser = stack.enter_context(sync_playwright()).chromium.launch(
            executable_path=browser_path, args=["--no-proxy-server"]
        )
        stack.callback(browser.close)
        url = wait_until(lambda: _address(folder), (folder / "lab.log").read_text)
        size = {"width": width, "height": height}
        page = browser.new_page(viewport=size, device_scale_factor=scale, locale="en-US")
        page.set_default_timeout(PATIENCE_MS)
        expect.set_options(timeout=PATIENCE_MS)
        page.add_init_script(_FRAMES)
        page.goto(f"{url}doc/tree/live.ipynb?token={token}")
        page.wait_for_function(
            "window.jupyterapp?.shell.currentWidget?.sessionContext?.session?.kernel?.status"
            " === 'idle'"
        )
        yield page


def run_cell(page, index):
    """Start it, and do not wait for its end."""
    page.evaluate(
        """index => {
            jupyterapp.shell.currentWidget.content.activeCellIndex = index;
            jupyterapp.commands.execute('notebook:run-cell');
        }""",
        index,
    )


def _address(folder):
    for path in folder.glob("jupyter_runtime_dir/jpserver-*.json"):
        if (text := path.read_text()).endswith("}"):
            return json.loads(text)["url"]
    return None
