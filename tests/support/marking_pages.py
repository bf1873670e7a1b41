"""Works the marking page in a browser, as a user would."""

import contextlib
import re

from selenium.webdriver.common.actions import interaction
from selenium.webdriver.common.actions.action_builder import ActionBuilder
from selenium.webdriver.common.actions.pointer_input import PointerInput

from commands import started, wait_for
from radar_pages import Page

_PHOTO_BOX = "return document.querySelector('#photo .leaflet-image-layer').getBoundingClientRect()"


@contextlib.contextmanager
def mark_command(*arguments):
    """Gives the address that it prints. The command is killed at the end, with no time to tidy up."""
    with started("mark", *arguments, "--no-browser") as process:
        line = process.stdout.readline()
        assert line, process.stderr.read()
        yield re.search(r"http://\S+", line)[0]


class MarkingPage(Page):
    def __init__(self, browser, url, size, pointer=interaction.POINTER_MOUSE):
        """`size` is the photos' width and height."""
        self.browser = browser
        self.size = size
        self.pointer = pointer
        browser.get("about:blank")
        browser.get(url)
        self.wait_for_photo(0)

    def wait_for_photo(self, index):
        wait_for(lambda: self.find("#photo").get_attribute("data-shown") == str(index))
        self.settle()

    def point_of(self, u, v):
        """Where a pixel of the photo is in the window."""
        box = self.browser.execute_script(_PHOTO_BOX)
        x = box["x"] + (u + 0.5) * box["width"] / self.size[0]
        y = box["y"] + (v + 0.5) * box["height"] / self.size[1]
        return round(x), round(y)

    def photo_px_per_screen_px(self):
        return self.size[0] / self.browser.execute_script(_PHOTO_BOX)["width"]

    def zoom_in(self):
        wanted = self.photo_px_per_screen_px() / 2
        self.press("+")
        wait_for(lambda: self.photo_px_per_screen_px() < 1.01 * wanted)
        self.wait_for_texts(".leaflet-zoom-anim", [])

    def click_pixel(self, u, v):
        self.drag(self.point_of(u, v))

    def drag(self, *points):
        actions = ActionBuilder(self.browser, PointerInput(self.pointer, self.pointer), duration=20)
        actions.pointer_action.move_to_location(*points[0]).pointer_down()
        for point in points[1:]:
            actions.pointer_action.move_to_location(*point).pause(0.05)
        actions.pointer_action.pointer_up()
        actions.perform()

    def wait_for_names(self, *names):
        self.wait_for_texts("#targets .name", list(names))
