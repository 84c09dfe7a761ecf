"""A headless Chromium, shared by the tests of the page."""

import os
import shutil

import pytest
from selenium import webdriver

from bench.cluster import own_ports
from tests.dashboard.browsing import as_phone

FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-dev-shm-usage",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    "--window-size=1366,900",
]


def start_chromium():
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    for flag in FLAGS + ["--no-sandbox"] * (os.geteuid() == 0):
        options.add_argument(flag)
    service = webdriver.ChromeService(shutil.which("chromedriver"), own_ports().take())
    return webdriver.Chrome(options, service)


@pytest.fixture(scope="session")
def browser():
    if not (shutil.which("chromium") and shutil.which("chromedriver")):
        missing = pytest.fail if os.environ.get("RFLOC_NO_SKIPS") else pytest.skip
        missing("needs chromium and chromedriver on PATH: apt install chromium chromium-driver")
    with start_chromium() as driver:
        yield driver


@pytest.fixture
def phone(browser):
    with as_phone(browser):
        yield browser


# A long file that starts last leaves a core idle. Live sites wait until the radios' tests are over.
LONGEST = (
    *("survey/test_fit", "clock/test_modes", "test_docs", "pipeline/test_coherent_files"),
    *("survey/test_walk", "study/test_sweep", "test_accuracy", "test_stripes"),
)
LIVE = "demo/test_demo", "test_whole_path"


def pytest_collection_modifyitems(items):
    def turn(item):
        name = item.nodeid.partition(".py")[0].removeprefix("tests/")
        return name not in LONGEST, f"nodes/{name}" if name in LIVE else name

    items.sort(key=turn)
