"""Read what Chromium makes of the page, and touch it."""

from contextlib import contextmanager

import numpy as np
from selenium.webdriver.support.ui import WebDriverWait


def hold(browser, width, height):
    screen = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": True}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)


@contextmanager
def as_phone(browser):
    hold(browser, 360, 740)
    browser.execute_cdp_cmd("Emulation.setTouchEmulationEnabled", {"enabled": True})
    try:
        yield
    finally:
        browser.get("about:blank")  # or it would go on polling through all later tests
        browser.execute_cdp_cmd("Emulation.setTouchEmulationEnabled", {"enabled": False})
        browser.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})


def tap(phone, selector):
    """With a finger, once the button is ready. Where it is on the screen, nothing may cover it."""
    ready = "!e.disabled && e.checkVisibility() && (e.scrollIntoView({ block: 'nearest' }), true)"
    WebDriverWait(phone, 60, 0.05).until(lambda _: each(phone, selector, ready) == [True], selector)
    ((x, y),) = centres(phone, selector).tolist()
    for kind, points in [("touchStart", [{"x": x, "y": y}]), ("touchEnd", [])]:
        phone.execute_cdp_cmd("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})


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
