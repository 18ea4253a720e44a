"""The report in headless Chromium, with the network off."""

import os
import re
import shutil
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from landscapes import raster
from long_runs import PATIENCE
from playwright.sync_api import expect, sync_playwright
from ruamel.yaml import YAML

from flintpy.commands.run import command as run_command

NAMES = ["<script>alert(1)</script>", "=1+1", "a'; drop table", "../x", "007", '"><img src=x>']


@pytest.fixture(scope="module")
def browser():
    names = ("chromium", "chromium-browser", "google-chrome")
    program = next(filter(None, map(shutil.which, names)), None)
    if program is None:
        reason = "needs chromium on PATH"
        if os.environ.get("CI"):
            pytest.fail(reason)
        pytest.skip(reason)
    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
    with sync_playwright() as playwright:
        expect.set_options(timeout=1000 * PATIENCE)
        yield playwright.chromium.launch(
            executable_path=program, args=quiet, timeout=1000 * PATIENCE
        )


@contextmanager
def opened(browser, model, out, *flags, unfolded=True):
    """The page of a run. It must log nothing, open no dialog and ask for no other file."""
    done = CliRunner().invoke(run_command, [str(model), "--out", str(out), *flags])
    assert done.exit_code == 0, done.output
    address, noise = (out / "report.html").as_uri(), []
    with browser.new_context(offline=True) as context:
        context.set_default_timeout(1000 * PATIENCE)
        page = context.new_page()
        for event in ("console", "pageerror"):
            page.on(event, lambda message: noise.append(str(message)))
        page.on("dialog", lambda dialog: (noise.append(dialog.message), dialog.dismiss()))
        page.on("request", lambda asked: asked.url == address or noise.append(asked.url))
        page.goto(address)
        if unfolded:
            page.evaluate("document.querySelectorAll('details').forEach((d) => (d.open = true))")
        yield page
    assert noise == []


def written(folder, **keys):
    YAML().dump(keys, folder / "model.yaml")
    return folder / "model.yaml"


def test_dominicas_charts_draw_and_follow_the_chosen_domain(browser, shared, tmp_path):
    with opened(browser, shared / "cases/dominica/manual.yaml", tmp_path) as page:
        # Growth and clearing, above and below ground; and three pools.
        assert (page.locator("#flux svg").count(), page.locator("#stock svg").count()) == (4, 3)
        lines = page.locator('#years .charts path[stroke="#0072b2"]')
        assert [line.bounding_box()["width"] > 150 for line in lines.all()] == [True] * 7
        assert page.locator("#years .charts .unit").count() == 14
        assert page.locator("#domain option").count() == 11  # the island, and ten parishes
        seen = [page.inner_html("#stock")]
        for index in (1, 2, 0):
            page.select_option("#domain", index=index)
            seen.append(page.inner_html("#stock"))
        assert len(set(seen)) == 3
        assert seen[0] == seen[-1]


CUT = """() => [...document.querySelectorAll("svg text")].filter((text) => {
    const [a, b] = [text, text.ownerSVGElement].map((e) => e.getBoundingClientRect());
    const beyond = a.left < b.left - 1 || a.right > b.right + 1 || a.bottom > b.bottom + 1;
    return beyond || text.querySelector("title");
}).map((text) => text.textContent)"""


def test_no_chart_cuts_its_words_and_the_page_fits_a_phone_and_prints(browser, shared, tmp_path):
    with opened(browser, shared / "cases/fcpf/model.yaml", tmp_path, "--iterations=3000") as page:
        assert page.locator("#iterations svg").count() == 12  # four for each of three results
        assert page.evaluate(CUT) == []
        page.set_viewport_size({"width": 380, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") <= 380
        assert page.pdf(format="A4").startswith(b"%PDF")


@pytest.mark.parametrize("language", ["fr", "es", "pt"])
def test_a_translation_fits_its_charts_and_a_phone(browser, tmp_path, language):
    model = Path(__file__).parents[2] / "examples/land_use/model.yaml"
    with opened(browser, model, tmp_path, "--iterations=100", f"--language={language}") as page:
        assert page.evaluate(CUT) == []
        page.set_viewport_size({"width": 360, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
        hidden = "(tables) => tables.map((table) => table.scrollWidth - table.clientWidth)"
        assert set(page.locator("#results .table").evaluate_all(hidden)) == {0}


def test_the_first_screen_has_the_answer_and_folds_open_by_key_link_and_printer(browser, tmp_path):
    model = Path(__file__).parents[2] / "examples/landscape/model.yaml"
    with opened(browser, model, tmp_path, "--iterations=200", unfolded=False) as page:
        for part in ".headline", "#net svg", ".split", ".overview img", "#flows svg":
            expect(page.locator(part).first).to_be_in_viewport()
        expect(page.locator("#domain")).to_be_hidden()
        for _ in range(20):
            page.keyboard.press("Tab")
            if page.locator("#years summary:focus").count():
                break
        for key in "Enter", "Tab", "ArrowDown":
            page.keyboard.press(key)
        expect(page.locator("#domain")).to_have_value(re.compile(r"\d"))
        page.evaluate("document.body.insertAdjacentHTML('afterbegin', '<a href=#balance>go</a>')")
        page.get_by_role("link", name="go").click()
        expect(page.locator("#balance table")).to_be_visible()
        page.emulate_media(media="print")
        page.evaluate("dispatchEvent(new Event('beforeprint'))")
        assert page.locator("details:not([open])").count() == 0
        page.evaluate("dispatchEvent(new Event('afterprint'))")
        assert page.locator("details[open]").count() == 2


def test_names_stay_text_and_each_domain_has_its_own_charts(browser, tmp_path):
    rows = [{"name": name, "ha": 10**power} for power, name in enumerate(NAMES)]
    source = {"variable": "rate", "distribution": "normal", "sd": 0.001, "group": NAMES[0]}
    source["citation"] = NAMES[-1]
    model = written(
        tmp_path,
        name="</title>" + NAMES[0],
        time={"start": 2001, "end": 2002},
        land={"table": rows, "area": "ha"},
        variables={"rate": 0.99},
        domains="name",
        pools=NAMES,
        modules=[{"module": "transfer", "src": NAMES[0], "sink": NAMES[-1], "rate": "rate"}],
        uncertainty={"iterations": 100, "sources": {NAMES[-1]: source}},
        scenarios=dict.fromkeys(NAMES[:2]),
        results={NAMES[0]: {"net": NAMES[-1], "by": "localdomain_id", "label": NAMES[-1]}},
        deductions={NAMES[0]: "fcpf"},
    )
    with opened(browser, model, tmp_path / "out") as page:
        expect(page.locator("h1")).to_have_text("</title>" + NAMES[0])
        # Just under a tonne a hectare, so the flux's axis ends at the domain's area.
        tops = ["1.0", "10", "100", "1,000", "10,000", "100"]  # the last in thousands
        for row, top in zip(rows, tops, strict=True):
            page.select_option("#domain", label=f"{row['name']} ({row['ha']:,} ha)")
            assert page.locator('#flux [text-anchor="end"]').last.text_content() == top
            assert page.locator("#stock [font-weight]").all_text_contents() == NAMES
        assert (page.locator("script").count(), page.locator("img").count()) == (2, 0)


def test_a_map_preview_is_darker_where_there_is_more_and_clear_off_the_land(browser, tmp_path):
    density = raster(tmp_path, "density", [[10, 50], [90, np.nan]])
    model = written(
        tmp_path,
        time={"start": 2001, "end": 2001},
        land={"grid": density["raster"]},
        variables={"density": density},
        pools={"forest": "density", "air": 0},
        modules=[{"module": "transfer", "src": "forest", "sink": "air", "rate": 1}],
        maps={NAMES[0]: {"stock": "forest", "year": 2001}},
    )
    read = """(image) => {
        const canvas = new OffscreenCanvas(2, 2).getContext("2d");
        canvas.drawImage(image, 0, 0);
        return [...canvas.getImageData(0, 0, 2, 2).data];
    }"""
    with opened(browser, model, tmp_path / "out") as page:
        expect(page.locator("#maps h4")).to_have_text(NAMES[0])
        expect(page.locator("#maps .unit")).to_have_text("t/ha")
        pixels = np.reshape(page.locator("#maps img").evaluate(read), (4, 4))
    assert pixels[:, 3].tolist() == [255, 255, 255, 0]
    assert (np.diff(pixels[:3, :3].sum(axis=1)) < 0).all()
