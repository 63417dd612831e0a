"""The page in Chromium."""

import os
import shutil

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright

from ssof_core.report.packing import pack
from ssof_core.report.page import write_report
from ssof_core.report.spec import Panel, Plot, Trace
from tests.report.runs import MARKUP, made_up_run

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
BLUE_PIXELS = """canvas => {
    const {data} = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height), found = [];
    for (let n = 0; n < data.length; n += 4)
        if (data[n] < 5 && Math.abs(data[n + 2] - 178) < 5 && data[n + 3] > 250)
            found.push({x: n / 4 % canvas.width, y: Math.floor(n / 4 / canvas.width)});
    return found;
}"""


@pytest.mark.skipif(CHROMIUM is None, reason="there is no chromium on PATH")
def test_the_page_draws_offline_and_keeps_markup_as_text(tmp_path):
    run = made_up_run(text=MARKUP)
    run = run.replace(warnings=[*run.warnings, f"{MARKUP}3.fits is odd"])
    address = write_report(run, tmp_path).as_uri()
    expect.set_options(timeout=30_000)
    with sync_playwright() as playwright:
        root = hasattr(os, "geteuid") and os.geteuid() == 0
        browser = playwright.chromium.launch(
            executable_path=CHROMIUM, chromium_sandbox=not root, args=["--disable-quic"]
        )
        page, complaints, requests = browser.new_page(offline=True), [], []
        page.on("pageerror", lambda error: complaints.append(error))
        page.on("console", lambda message: complaints.append(message.text))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(address)

        expect(page.locator("canvas")).to_have_count(7)
        assert page.locator(".order canvas").count() == 0
        velocities = page.locator("#verdict > .plots canvas")
        points = velocities.evaluate(BLUE_PIXELS)
        velocities.hover(position=min(points, key=lambda point: point["x"]))
        expect(page.locator("#verdict > .plots .tip")).to_contain_text(f"{MARKUP}0.fits\n{run.rv[0]:.1f} ± 1.0")

        velocities.click(position=min(points, key=lambda point: point["x"]))
        exposure = page.locator("#exposure")
        expect(exposure.locator("h3")).to_have_text(f"{MARKUP}0.fits")
        expect(exposure.locator("tr", has_text="activity_1")).to_contain_text(f"{-run.rv[0] / 3:.1f} ± 1.0")
        expect(exposure).to_contain_text("No check or reader remarked on it")
        by_order = exposure.locator("canvas")
        by_order.click(position=max(by_order.evaluate(BLUE_PIXELS), key=lambda point: point["y"]))
        expect(page.locator(".order[open]")).to_have_count(1)
        page.locator(".order[open] summary").click()
        page.locator("#velocities summary").click()
        page.locator("#velocities button").nth(3).click()
        expect(exposure.locator(".warnings")).to_have_text(f"{MARKUP}3.fits is odd")

        page.locator("#orders").get_by_role("link", name="101").click()
        expect(page.locator("#order-1 canvas")).to_have_count(9)
        spectrum = page.locator("#order-1 canvas").first
        whole = spectrum.evaluate("canvas => canvas.toDataURL()")
        spectrum.drag_to(spectrum, source_position={"x": 300, "y": 60}, target_position={"x": 400, "y": 60})
        assert spectrum.evaluate("canvas => canvas.toDataURL()") != whole
        spectrum.dblclick()
        assert spectrum.evaluate("canvas => canvas.toDataURL()") == whole

        assert page.locator("h1").inner_text() == MARKUP
        assert page.title() == f"{MARKUP}: SSOF report"
        assert f"{MARKUP}.txt" in page.locator("#left-out").inner_text()
        assert f"{MARKUP}0.fits" in page.locator("#order-1 figcaption").first.inner_text()
        assert (page.locator("img").count(), page.locator("script").count()) == (0, 1)
        assert page.evaluate("window.hacked") is None

        x, y = np.array([1, 10, 1000.0]), np.array([-3e5, np.nan, 2.5])
        packet = pack([Plot("", "", [Panel("", [Trace("points", x, y)])], log=True)], 10_000)
        read = "async text => { const {x, y} = (await unpack(text))[0].panels[0].traces[0]; return [[...x], [...y]]; }"
        log_x, same_y = page.evaluate(read, packet)
        np.testing.assert_allclose(log_x, [0, 1, 3], atol=1e-5)
        np.testing.assert_allclose(same_y, y, atol=3)
        assert (complaints, requests) == ([], [address])

        plain = browser.new_page(java_script_enabled=False, offline=True)
        plain.goto(address)
        assert "Velocities for 30 of 31 files, from 2 of 3 orders" in plain.locator(".lead").first.inner_text()
        assert f"no: no light in {MARKUP}" in plain.locator("#orders table").inner_text()
