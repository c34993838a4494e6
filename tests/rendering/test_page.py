"""The report, in a real browser."""

import json
import os
import re
import shutil

import numpy as np
import pytest
import xarray as xr
from selenium import webdriver
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.support.ui import Select, WebDriverWait

import sweep
from support import config, span
from sweep.store.format.layout import IDENTITY

MAP = "document.getElementById('map')"


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    driver = shutil.which("chromedriver")
    if not (chromium and driver):
        give_up = pytest.fail if os.environ.get("CI") else pytest.skip
        give_up("chromium and chromedriver are not on PATH")
    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    for flag in (
        "headless",
        "window-size=1200,1100",
        "disable-gpu",
        "disable-quic",
        "disable-dev-shm-usage",
        "no-first-run",
        "disable-background-networking",
        "disable-component-update",
        "disable-sync",
        "host-resolver-rules=MAP * ~NOTFOUND",
        *(["no-sandbox"] if os.geteuid() == 0 else []),
    ):
        options.add_argument(f"--{flag}")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as browser:
        browser.get("about:blank")
        yield browser


@pytest.fixture
def visit(browser):
    """Opens a store's report, and afterwards sees that it caused no error and no request."""
    browser.get_log("performance")
    pages = set()

    def visit(store):
        pages.add(url := sweep.report(store, "page.html").as_uri())
        browser.get(url)
        return browser

    yield visit
    assert [entry for entry in browser.get_log("browser") if entry["level"] == "SEVERE"] == []
    events = [json.loads(entry["message"])["message"] for entry in browser.get_log("performance")]
    sent = [e["params"] for e in events if e["method"] == "Network.requestWillBeSent"]
    assert {
        r["request"]["url"] for r in sent if not r["request"]["url"].startswith("data:")
    } == pages


def shown(page):
    return np.array(page.execute_script(f"return {MAP}.data[0].z"), dtype=float).T


def hover(page, x, y):
    dx, dy = page.execute_script(
        f"""const {{xaxis: x, yaxis: y}} = {MAP}._fullLayout;
        return [x.d2p({x}) - x._length / 2, y.d2p({y}) - y._length / 2]"""
    )
    area = page.find_element("css selector", ".nsewdrag")
    ActionChains(page).move_to_element_with_offset(area, round(dx), round(dy)).perform()
    lines = "return [...document.querySelectorAll('.hovertext tspan')].map(t => t.textContent)"
    there = lambda text: text[:2] == [f"h = {x}", f"β = {y}"] and text[2]  # noqa: E731
    return WebDriverWait(page, 30).until(lambda _: there(page.execute_script(lines)))


def test_the_slider_changes_the_map_and_hover_shows_the_stored_value(visit, small_run):
    page, rho = visit(small_run.store), xr.open_zarr(small_run.store).rho.values
    picture = "return document.querySelector('.hm image').href.baseVal"
    before = page.execute_script(picture)
    np.testing.assert_array_equal(shown(page), rho[0])
    assert hover(page, 1, 0.5) == f"ρ = {rho[0, 10, 5]}"

    page.find_element("css selector", "input[name=kappa]").send_keys(Keys.RIGHT)
    np.testing.assert_array_equal(shown(page), rho[1])
    assert page.execute_script(picture) != before
    assert hover(page, 0.5, 0.2) == f"ρ = {rho[1, 5, 2]}"
    assert hover(page, 1.9, 0.9) == "diverges"
    assert hover(page, 1.3, 0.9) == "no certificate"

    Select(page.find_element("id", "measure")).select_by_value("1e-6")
    np.testing.assert_allclose(10 ** shown(page), np.log(1e-6) / np.log(rho[1]))
    Select(page.find_element("id", "up")).select_by_value("")
    assert page.execute_script(f"return {MAP}.data[0].y.length") == 21

    text = page.find_element("tag name", "body").text
    assert re.search(r"10 1\.2 0\.4 0\.81", text)
    assert all(fact in text for fact in ('"solver": "native"', f"ratesweep {sweep.__version__}"))
    assert "Reduced" not in text


@pytest.mark.slow
def test_every_shape_has_a_page(visit, shaped):
    page = visit(shaped.store)
    assert len(page.find_elements("css selector", "#best tr")) == 1 + len(shaped.best.kappa)
    assert len(page.find_elements("css selector", ".nsewdrag")) == (shaped.cells > 1)


def test_a_large_store_is_reduced_to_stored_cells_and_says_so(visit, client):
    axes = {"kappa": 10, "h": span(2, 0, 4001), "beta": [0.4, 0.2]}
    store = sweep.run(config(axes=axes), client=client).store
    page = visit(store)
    assert "2,001 of the 4,001 values of h" in page.find_element("id", "reduction").text
    np.testing.assert_array_equal(shown(page), xr.open_zarr(store).rho[::-2, ::-1])


def traces(page):
    return {each.get("name"): each for each in page.execute_script(f"return {MAP}.data")}


@pytest.mark.slow
def test_cases_and_refined_cells_are_dots_of_their_own_kappa(visit, client):
    cases = {"kappa": [2, 10, 10], "h": [1, 0.5, 1.2], "beta": [0.1, 0.2, 0.3]}
    store = sweep.run(
        config(cases=cases, axes={}) | {"cases": {k: 3 * v for k, v in cases.items()}},
        client=client,
    ).store
    page = visit(store)
    assert traces(page)["cases"]["x"] == [1] * 3
    page.find_element("css selector", "input[name=kappa]").send_keys(Keys.RIGHT)
    assert traces(page)["cases"]["x"] == [0.5] * 3 + [1.2] * 3
    assert hover(page, 0.5, 0.2) == f"ρ = {sweep.open(store).rho.values[1]}"

    axes = {"kappa": [2, 10], "h": [0.5, 1, 1.5], "beta": [0, 0.5]}
    sweep.run(config(axes=axes), store="grid.zarr", client=client)
    sweep.refine("grid.zarr", kappa=10, levels=1, client=client)
    page = visit("grid.zarr")
    assert "refined cells" not in traces(page)
    page.find_element("css selector", "input[name=kappa]").send_keys(Keys.RIGHT)
    assert 0.25 in traces(page)["refined cells"]["y"]


def test_text_from_a_store_stays_text(visit, unfinished):
    text = "</script></pre><img src=x onerror=document.title=1>{{7*7}}"
    root = json.loads((unfinished / "zarr.json").read_text())
    method = {
        "name": text,
        "states": ["x"],
        "steps": ["x = x - h*beta*grad(f, x)"],
        "tunings": {text: {"h": "1", "beta": "0.5"}},
    }
    root["attributes"]["config"] |= {"algorithm": method, "tuning": text}
    root["attributes"]["versions"][text] = text
    (unfinished / "zarr.json").write_text(json.dumps(root))
    kept = json.loads((unfinished / IDENTITY).read_text())
    (unfinished / IDENTITY).write_text(json.dumps({key: root["attributes"][key] for key in kept}))
    page = visit(unfinished.rename(unfinished.with_name("<img src=y>.zarr")))
    assert page.title.startswith(text)
    assert not page.find_elements("tag name", "img")
    assert "Pending: 143" in page.find_element("tag name", "body").text
