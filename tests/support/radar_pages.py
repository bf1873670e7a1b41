"""Reads the page as it is drawn. The scope is redrawn often, so each reading is one script."""

import math
from contextlib import suppress

from selenium.common import ElementClickInterceptedException, WebDriverException
from selenium.webdriver import ActionChains
from selenium.webdriver.support.select import Select

from commands import wait_for

_TEXTS = """
return [...document.querySelectorAll(arguments[0])].map((e) => e.innerText ?? e.textContent);
"""
_WAIT = """
const [selector, words, done] = arguments;
const isThere = () => [...document.querySelectorAll(selector)].some((e) => e.textContent.includes(words));
(function look() { isThere() ? done() : setTimeout(look, 20); })();
"""
_SCROLL_CLEAR = "arguments[0].scrollIntoView({block: 'center'})"  # of the header and the footer
_ON_SCOPE = """
const rim = document.querySelector("#scope .rim").getBoundingClientRect();
const [x, y, radius] = [rim.x + rim.width / 2, rim.y + rim.height / 2, rim.width / 2];
const scaled = (point) => [(point.x - x) / radius, (y - point.y) / radius];
return [...document.querySelectorAll("#scope " + arguments[0])].map((path) => {
  const at = (i) => path.getPointAtLength((path.getTotalLength() * i) / 64);
  const points = path.hasAttribute("transform") ? [new DOMPoint()] : [...Array(65).keys()].map(at);
  return points.map((point) => scaled(point.matrixTransform(path.getScreenCTM())));
});
"""


class Page:
    def __init__(self, browser, url):
        self.browser = browser
        browser.get(url)
        self.wait_for_text("#link", "Connected")

    def find(self, selector):
        return self.browser.find_element("css selector", selector)

    def texts(self, selector):
        return self.browser.execute_script(_TEXTS, selector)

    def wait_for_text(self, selector, words):
        """In the page, since asking again and again from outside costs far more."""
        self.browser.execute_async_script(_WAIT, selector, words)

    def wait_for_texts(self, selector, texts):
        """For what shows the link's state: a busy machine may drop the link for a moment."""
        wait_for(lambda: self.texts(selector) == texts)

    def choose(self, value):
        radio = self.find(f"input[value={value}]")

        def click():
            # The banner may appear at any moment, and move the button from under the pointer.
            with suppress(ElementClickInterceptedException):
                self.browser.execute_script(_SCROLL_CLEAR, radio)
                radio.click()
            return radio.is_selected()

        wait_for(click)
        self.settle()

    def click(self, selector):
        """Waits until the control can be clicked. A row may move, or be under the footer."""

        def is_clicked():
            with suppress(WebDriverException):
                control = self.find(selector)
                self.browser.execute_script(_SCROLL_CLEAR, control)
                if control.is_enabled():
                    control.click()
                    return True
            return False

        wait_for(is_clicked)

    def press(self, *keys, holding=None):
        actions = ActionChains(self.browser)
        if holding:
            actions.key_down(holding).send_keys(*keys).key_up(holding)
        else:
            actions.send_keys(*keys)
        actions.perform()

    def set_range(self, words):
        Select(self.find("#range")).select_by_visible_text(words)
        self.settle()

    def settle(self):
        self.browser.execute_async_script("requestAnimationFrame(() => setTimeout(arguments[0]))")

    def shapes(self, selector):
        """Points along each path: right and up from the centre, in radii of the rim."""
        return self.browser.execute_script(_ON_SCOPE, selector)

    def markers(self):
        """Each one's angle clockwise from the top, and its distance in radii; nearest first."""
        points = sorted(
            (shape[0] for shape in self.shapes(".marker")), key=lambda p: math.hypot(*p)
        )
        return [(math.degrees(math.atan2(x, y)) % 360, math.hypot(x, y)) for x, y in points]
