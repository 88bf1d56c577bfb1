"""The page in headless Chromium. `pytest -m browser` runs these, and leaves screenshots in their temporary folders."""

import os
import re
import shutil
import subprocess
import sys

import numpy as np
import pytest

from firmware_sim import Faults, VirtualCycler
from firmware_sim.cell.series import String

pytestmark = pytest.mark.browser
NAMES = "plots.data.map((trace) => trace.name)"
RANGE = "plots.layout.xaxis.range"


@pytest.fixture
def page(tmp_path):
    """It fails the test if the page has an error, or asks anything of another host."""
    if not os.environ.get("CI"):
        pytest.importorskip("playwright")
        if not shutil.which("chromium"):
            pytest.skip("Chromium is not installed")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=["--no-proxy-server"])
        page, errors, urls = browser.new_page(viewport={"width": 1280, "height": 900}), [], []
        page.on("pageerror", lambda error: errors.append(error))
        page.on("console", lambda message: "Content Security" in message.text and errors.append(message.text))
        page.on("request", lambda request: urls.append(request.url))
        yield page
        page.screenshot(path=tmp_path / "page.png", full_page=True)
        browser.close()
    assert not errors and all(url.startswith("http://127.0.0.1:") for url in urls)


def until(page, condition):
    """Playwright's own wait compiles its condition in the page, which the page's policy forbids."""
    for _ in range(600):
        if page.evaluate(f"Boolean(document.querySelector('#plots').data && ({condition}))"):
            return
        page.wait_for_timeout(100)
    pytest.fail(f"never true: {condition}")


def test_a_live_string_is_drawn_as_it_runs_and_the_page_says_when_it_has_ended(page, nmc_model, tmp_path):
    nmc_model.save(tmp_path / "cell.json")
    faults = Faults(noise=0.003, unplug=0.001, outage_s=60)
    with VirtualCycler(String(4, soc=0.9), speed=300, faults=faults, tcp_port=0) as cycler:
        words = ["run", tmp_path / "cell.json", cycler.port, "-o", tmp_path / "out.csv", "--web", "0"]
        with subprocess.Popen([sys.executable, "-m", "bmsstream", *words], stderr=subprocess.PIPE, text=True) as run:
            try:
                page.goto(next(found[0] for line in run.stderr if (found := re.search(r"http://\S+", line))))
                until(page, f"{NAMES}.includes('link: disconnect')")
                names = page.evaluate(NAMES)
                assert {"SOC", "2σ band", "current", "voltage", "GAP"} <= set(names) and "display" not in names
                assert names.count("cell 4") == 2
                end_s = page.evaluate(f"{RANGE}[1] * secondsPerUnit")
                until(page, f"{RANGE}[1] * secondsPerUnit > {end_s + 1000}")
            finally:
                run.terminate()
    assert run.returncode == 0
    until(page, "element('link').textContent.includes('has ended')")


def test_days_with_a_gauge_can_be_zoomed_down_to_single_samples(page, served):
    time_s = np.arange(3 * 86400.0)
    soc, current_a = 0.55 + 0.4 * np.cos(time_s / 9000), -np.sin(time_s / 9000) + 0.2 * np.sin(time_s / 7)
    current_a[100_000] = -9  # a pulse of one sample, which no thinning may lose
    columns = {"time_s": time_s, "current_a": current_a, "voltage_v": 3.3 + 0.8 * soc + 0.03 * current_a}
    columns |= {"soc": soc, "soc_sigma": 0.015, "display_soc": soc + 0.04, "usable_soc": soc - 0.06}
    columns |= {"time_left_s": 9000 * soc, "time_left_sigma_s": 900 * soc, "charging": current_a > 0, "cycles": 4.2}
    columns |= {"discharge_limit_a": -20 * soc, "charge_limit_a": 9 * (1 - soc), "flags": time_s < 300}
    served.add(**columns)
    page.goto(served.url)
    until(page, "plots.on")
    assert {"display", "usable", "time left", "charge", "discharge", "WARMING_UP"} <= set(page.evaluate(NAMES))
    current = "plots.data.find((trace) => trace.name === 'current')"
    assert page.evaluate(f"Math.min(...{current}.y)") == -9
    assert page.inner_text("h1") == "<b>bench</b>?" and f"{100 * soc[-1]:.1f} % ± 3.0" in page.inner_text("dl")

    page.click("text=Last 5 min")
    until(page, f"new Set({current}.x).size === 303")  # with the sample before, and the null that ends the shape
    box = page.locator(".nsewdrag").first.bounding_box()
    page.mouse.move(box["x"] + box["width"] / 4, middle := box["y"] + box["height"] / 2)
    page.mouse.down()
    page.mouse.move(box["x"] + box["width"] / 2, middle, steps=5)
    page.mouse.up()
    until(page, f"new Set({current}.x).size < 90")
    zoomed = page.evaluate(RANGE)
    assert 3600 * np.array(zoomed) == pytest.approx(time_s[-1] - [225, 150], abs=3)
    assert page.evaluate("plots.layout.yaxis4.type") == "linear"
    columns["time_left_s"] = 1e7  # at rest
    served.add(**{name: np.ravel(values)[-1:] + (name == "time_s") for name, values in columns.items()})
    until(page, f"drawn === {len(time_s) + 1}")
    assert page.evaluate(RANGE) == pytest.approx(zoomed, abs=1e-9)
    page.mouse.dblclick(box["x"] + box["width"] / 2, middle)
    until(page, f"{RANGE}[0] === 0 && {RANGE}[1] > 71.9")
    assert page.evaluate("plots.layout.yaxis4.type") == "log"
