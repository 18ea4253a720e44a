"""Make docs/images/report.png from the synthetic example `landscape`. Needs chromium on PATH."""

import shutil
import sys
import tempfile
from pathlib import Path

from playwright.sync_api import sync_playwright

import flintpy

ROOT = Path(__file__).resolve().parents[1]
WIDTH = 980


def main() -> None:
    chromium = shutil.which("chromium") or sys.exit("needs chromium on PATH")
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        flintpy.run(ROOT / "examples/landscape/model.yaml").write(folder)
        browser = playwright.chromium.launch(
            executable_path=chromium, args=["--disable-background-networking", "--disable-lcd-text"]
        )
        page = browser.new_page(offline=True, viewport={"width": WIDTH, "height": 800})
        page.goto(Path(folder, "report.html").as_uri())
        fluxes = page.locator("#flux").bounding_box()
        assert fluxes
        page.screenshot(
            path=ROOT / "docs/images/report.png",
            full_page=True,
            clip={"x": 0, "y": 0, "width": WIDTH, "height": fluxes["y"] + fluxes["height"] + 12},
        )


if __name__ == "__main__":
    main()
