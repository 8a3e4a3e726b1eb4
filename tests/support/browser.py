"""Reports in headless Chromium."""

import io
import shutil
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import Page, sync_playwright

_FLAGS = ["--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND"]
SOFTWARE_GL = ["--use-angle=swiftshader", "--enable-unsafe-swiftshader"]
NO_GL = ["--disable-3d-apis"]


def launched(kind, flags):
    return kind.launch(executable_path=shutil.which("chromium"), args=[*_FLAGS, *flags])


@contextmanager
def chromium(flags=SOFTWARE_GL):
    if not shutil.which("chromium"):
        pytest.skip("chromium is not installed")
    with sync_playwright() as playwright:
        yield launched(playwright.chromium, flags)


@dataclass
class Opened:
    page: Page
    complaints: list = field(default_factory=list)  # errors, and requests for anything else

    def part(self, name):
        return self.page.locator(f"#viewer [data-part={name}]")

    def explore(self, figure):
        self.page.click(f"#{figure} .explore")
        self.page.wait_for_selector(f"#viewer[data-shows={figure}]")

    def pixels(self, name="brain"):
        return np.array(Image.open(io.BytesIO(self.part(name).screenshot())).convert("RGB"), int)


@contextmanager
def opened(browser, path, **options):
    """Fails on leaving, if the page has logged an error or asked for another file."""
    with browser.new_context(viewport={"width": 1200, "height": 900}, **options) as context:
        report = Opened(context.new_page())
        page, note = report.page, report.complaints.append
        page.set_default_timeout(60_000)
        page.on("console", lambda message: message.type == "error" and note(message.text))
        page.on("pageerror", lambda error: note(str(error)))
        allowed = (path.as_uri(), "data:", "blob:")
        page.on("request", lambda request: request.url.startswith(allowed) or note(request.url))
        page.goto(path.as_uri())
        yield report
        assert not report.complaints, report.complaints
