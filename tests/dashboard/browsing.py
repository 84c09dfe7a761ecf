"""Serve a status, and read what Chromium makes of it."""

import threading
from contextlib import contextmanager

import numpy as np
from msgspec.structs import replace
from selenium.webdriver.support.ui import WebDriverWait

from rfloc.dashboard.server import Dashboard


@contextmanager
def running(site, status, port=0, token=None):
    """A CPU node's dashboard, whose clock goes on while all else stays as in `status`."""
    stop = threading.Event()

    def tick():
        time_s = status.time_s
        while not stop.wait(0.05):
            time_s += 0.001
            dashboard.publish(replace(status, time_s=time_s))

    with Dashboard(site, "127.0.0.1", port, token) as dashboard:
        thread = threading.Thread(target=tick)
        thread.start()
        try:
            yield dashboard
        finally:
            stop.set()
            thread.join()


def find(browser, selector):
    return browser.find_element("css selector", selector)


def each(browser, selector, expression="e.textContent"):
    script = f"return [...document.querySelectorAll(arguments[0])].map((e) => {expression})"
    return browser.execute_script(script, selector)


def wait_for(browser, selector, words):
    message = f"{selector} never showed {words!r}"
    wait = WebDriverWait(browser, 60, 0.05)
    wait.until(lambda _: any(words in text for text in each(browser, selector)), message)


def show(browser, dashboard, link="Live"):
    browser.get("about:blank")
    browser.get_log("browser")
    browser.get(dashboard.url)
    wait_for(browser, "#link", link)


def boxes(browser, selector):
    """Of each element on screen: left, top, right and bottom."""
    sides = "['left', 'top', 'right', 'bottom'].map((side) => e.getBoundingClientRect()[side])"
    return np.array(each(browser, selector, sides))


def centres(browser, selector):
    return boxes(browser, selector).reshape(-1, 2, 2).mean(axis=1)
