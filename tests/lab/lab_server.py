"""`workbench lab` in a process of its own on loopback, and headless Chromium on it."""

import json
import os
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager, suppress

import psutil

WAIT = 180  # seconds; only a broken run waits this long
_BROWSER_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND , EXCLUDE 127.0.0.1",
]
_OFFLINE = {
    "ServerApp": {"ip": "127.0.0.1"},
    "LabApp": {
        "news_url": None,
        "check_for_updates_class": "jupyterlab.NeverCheckForUpdate",
        "extension_manager": "readonly",
        "expose_app_in_browser": True,
    },
    "LanguageServerManager": {"autodetect": False},
}
_SETTINGS = {
    "apputils-extension/notification": {"fetchNews": "false", "checkForUpdates": False},
    "extensionmanager-extension/plugin": {"enabled": False},
    "notebook-extension/tracker": {"windowingMode": "none"},
}


def find_browser():
    return next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)


def _write(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps(content), encoding="utf-8")


def _jupyter_folders(home):
    """Settings apart from the user's, with a "python3" kernel that cannot start."""
    _write(home / "config" / "jupyter_server_config.json", _OFFLINE)
    for name, values in _SETTINGS.items():
        _write(home / "settings" / "@jupyterlab" / f"{name}.jupyterlab-settings", values)
    rival = {"argv": ["no-such-python"], "display_name": "Another Python", "language": "python"}
    _write(home / "path" / "kernels" / "python3" / "kernel.json", rival)
    names = {
        "JUPYTER_CONFIG_DIR": "config",
        "JUPYTER_DATA_DIR": "data",
        "JUPYTER_PATH": "path",
        "JUPYTER_RUNTIME_DIR": "runtime",
        "JUPYTERLAB_SETTINGS_DIR": "settings",
        "JUPYTERLAB_WORKSPACES_DIR": "workspaces",
        "IPYTHONDIR": "ipython",
    }
    return {name: str(home / folder) for name, folder in names.items()}


@contextmanager
def lab_server(home, folder, *arguments, python=sys.executable, **variables):
    """Yields what the server says of itself: its `url` and its `token` among the rest."""
    environment = {**os.environ, **_jupyter_folders(home), **variables}
    command = [python, "-m", "workbench", "lab", *arguments]
    command += ["--no-browser", "--port", "0", "--allow-root"]
    with (home / "server.log").open("wb") as log:
        server = subprocess.Popen(command, cwd=folder, env=environment, stdout=log, stderr=log)
    try:
        yield _announcement(server, home)
    finally:
        kernels = []
        with suppress(psutil.Error):
            kernels = psutil.Process(server.pid).children(recursive=True)
        server.terminate()
        with suppress(subprocess.TimeoutExpired):
            server.wait(30)
        for process in (server, *kernels):
            with suppress(psutil.Error):
                process.kill()
        server.wait()


def _announcement(server, home):
    deadline = time.monotonic() + WAIT
    while server.poll() is None and time.monotonic() < deadline:
        for path in (home / "runtime").glob("jpserver-*.json"):
            with suppress(ValueError):
                return json.loads(path.read_text(encoding="utf-8"))
        time.sleep(0.1)
    raise AssertionError((home / "server.log").read_text(encoding="utf-8", errors="replace"))


@contextmanager
def browser_page(height=1400):
    from playwright.sync_api import sync_playwright

    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=find_browser(), args=_BROWSER_FLAGS)
        try:
            page = browser.new_page(viewport={"width": 1280, "height": height})
            page.set_default_timeout(1000 * WAIT)
            yield page
        finally:
            browser.close()


def other_addresses(page, server):
    """A list that gains whatever the page asks of any address but the server's."""
    own, asked = (server["url"], server["url"].replace("http", "ws", 1), "blob:", "data:"), []

    def note(request):
        if not request.url.startswith(own):
            asked.append(request.url)

    page.context.on("request", note)
    page.on("websocket", note)
    return asked


def figure(page, label):
    """The value of a key figure in the widget that is on show."""
    return page.locator(f".wb-result:visible div:has(> div):text('{label}') > div")


def choose(page, *path):
    """Click through JupyterLab's menus."""
    page.locator(".lm-MenuBar-itemLabel").get_by_text(path[0], exact=True).click()
    for label in path[1:]:
        page.locator(".lm-Menu-itemLabel").get_by_text(label, exact=True).click()


_KERNEL_READY = """name => {
    const context = window.jupyterapp?.shell.currentWidget?.sessionContext;
    const kernel = context?.session?.kernel;
    return context?.path.includes(name) && context.isReady
        && kernel?.connectionStatus === "connected" && kernel.status === "idle";
}"""


def wait_for_kernel(page, notebook):
    """Until the notebook's own kernel is ready. The status bar may still show another's."""
    page.wait_for_function(_KERNEL_READY, arg=notebook)


def run_all(page, notebook):
    wait_for_kernel(page, notebook)
    choose(page, "Run", "Run All Cells")
