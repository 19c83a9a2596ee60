"""The report in headless Chromium. CHROMIUM names the browser, if it is not `chromium` on the PATH."""
import os
import shutil

import pytest
from playwright.sync_api import sync_playwright


@pytest.mark.parametrize("workflow, flags, plots", [
    ("lshape", ["--set", "unknowns=3e4"], ["adaptive/convergence.svg", "adaptive/effectivity.svg", "adaptive/parts.svg", "laplace/convergence.svg"]),
    ("travelling-peak", ["--only", "closed"], ["closed/observe_mass.svg", "closed/dofs.svg", "closed/dt.svg"]),
    ("yeast-strip", [], ["fit/fit.svg", "fit/cost.svg"]),
])
def test_the_report_shows_its_plots_and_steps_through_its_pictures(run, workflow, flags, plots):
    report, faults = (run(workflow, *flags) / "report.html"), []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=os.environ.get("CHROMIUM") or shutil.which("chromium"))
        page = browser.new_page(offline=True)
        page.on("console", lambda message: faults.append(message.text))
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on("request", lambda request: request.url.startswith(("data:", report.as_uri())) or faults.append(request.url))
        page.goto(report.as_uri())

        assert page.locator("#verdict.ok").is_visible() and page.locator(".graph").is_visible()
        for plot in plots:
            assert page.locator(".plot", has_text=plot).locator("img").is_visible() and (report.parent / plot).exists()
        assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")

        stepper = page.locator(".stepper").first
        shown = lambda: (stepper.locator("output").inner_text(), stepper.locator(".frame:visible img").first.get_attribute("src"))
        last = shown()
        stepper.locator("input").press("Home")
        assert stepper.locator(".frame:visible").count() == 1 and all(now != before for now, before in zip(shown(), last))
        stepper.locator("input").press("End")
        assert shown() == last
        browser.close()
    assert not faults
