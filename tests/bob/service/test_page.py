import re
import shutil
from pathlib import Path

import numpy as np
import pytest

from party.service.labels import label_headers, sender_headers
from protocol.wire.rows import Window
from tests.services.events import uplink
from tests.services.rig import bearer, message_for, write_csv
from tests.stations import ROWS, frame_of, weather, write_days

playwright = pytest.importorskip("playwright.sync_api")
expect = playwright.expect
expect.set_options(timeout=30_000)

NAMES = ["<img src=x onerror=alert(1)>", "a_very_long_name_" * 5]


@pytest.fixture(scope="module")
def browser():
    with playwright.sync_playwright() as driver:
        names = ["chromium", "chromium-browser", "google-chrome", driver.chromium.executable_path]
        found = next(filter(None, map(shutil.which, names)), None)
        if found is None:
            pytest.skip("no Chromium is installed")
        yield (browser := driver.chromium.launch(executable_path=found))
        browser.close()


@pytest.fixture
def page(browser):
    """A phone's screen. A script's error, a dialog or a broken policy fails the test."""
    page, troubles = browser.new_page(viewport={"width": 360, "height": 740}), []
    page.on("pageerror", lambda error: troubles.append(error))
    page.on("dialog", lambda dialog: troubles.append(dialog.message))
    page.on("console", lambda line: "Security Policy" in line.text and troubles.append(line.text))
    yield page
    assert page.locator("html").evaluate("root => root.scrollWidth") <= 360
    assert page.locator("img").count() == 0 and troubles == []
    page.close()


def send(bob, name, message):
    return bob.post("/v1/estimates", content=message, headers=sender_headers(name)).json()


@pytest.mark.long
def test_the_page_on_a_phone_behind_the_read_token(site, tokens, page, x, y):
    bob = site.bob(write_csv(site.bob_file, "</th><b>y", y), max_lag=5)
    requests = []
    page.on("request", lambda request: requests.append(request.url))

    def post(index):
        message = message_for(np.column_stack([x, -x + y]), Window(index, 100), bytes=100)
        bob.post("/v1/estimates", content=message, headers=bearer("to-send") | label_headers(NAMES))
        return bob.get("/v1/estimates/latest", headers=bearer("to-read")).json()

    for index in (0, 1, 3):
        post(index)
    assert page.goto(str(bob.base_url)).status == 401
    for token in ("to-send", "to-read"):
        expect(page.locator("#status")).to_contain_text("read token")
        expect(page.locator("#results")).to_be_hidden()
        page.fill("#token", token)
        with page.expect_response("**/v1/estimates?limit=1"):
            page.keyboard.press("Enter")
    expect(page.locator("#matrix th")).to_have_text(["Alice ↓ Bob →", "</th><b>y", *NAMES])

    latest = post(4)
    expect(page.locator("#history tbody tr")).to_have_count(4)
    for name in ("correlation", "low", "high"):
        expect(page.locator("#matrix td").first).to_contain_text(f"{latest[name][0][0]:.3f}")
    # The missing window breaks the band in two.
    expect(page.locator("#curve .band")).to_have_count(2)
    expect(page.locator("#curve .dot")).to_have_count(4)
    expect(page.locator("#bars")).to_contain_text("6.4 kB")
    expect(page.locator("#peak")).to_contain_text("lag 0")
    page.locator("#matrix button").last.click()
    expect(page.locator("#pair")).to_contain_text(NAMES[1])
    with page.expect_download() as download:
        page.click("#export")
    assert latest["id"] in Path(download.value.path()).read_text(encoding="utf-8")

    assert all(url.removeprefix("blob:").startswith(str(bob.base_url)) for url in requests)
    assert not any("to-read" in url for url in requests)


def test_one_sender_opens_on_her_results(site, page, x):
    result = send(bob := site.bob(), "north", message_for(x))
    page.goto(str(bob.base_url))
    expect(page.locator("#matrix td")).to_contain_text(f"{result['correlation'][0][0]:.3f}")
    expect(page.locator("#name")).to_have_text("north")
    expect(page.locator("#overview")).to_be_hidden()
    expect(page.locator("#all")).to_be_hidden()


@pytest.mark.long
def test_the_page_shows_the_filters_the_delay_the_fit_and_the_chance(site, page, x):
    bob = site.bob(write_csv(site.bob_file, "y", np.roll(x, 2) / 2), max_lag=5, rate=200)
    result = send(bob, "north", message_for(x, bytes=200, fit=True, bandpass="..0.4"))
    page.goto(str(bob.base_url))
    expect(page.locator("#about")).to_contain_text("bandpass ..0.4 cycles per row")
    rows = page.locator("#answers tr")
    expect(rows.locator("th")).to_have_text(
        ["p-value", "Delay", "Slope", "Intercept", "RMSE", "Mean difference"]
    )
    expect(rows.nth(0)).to_contain_text("< 0.0001")
    for row, value in ((1, 1000 * result["delay"][0][0]), (2, result["slope"][0][0])):
        shown = rows.nth(row).locator("td").first.inner_text()
        assert float(shown.removesuffix(" ms")) == pytest.approx(value, rel=0.01)


@pytest.mark.long
def test_three_senders_open_on_the_overview_and_a_click_leads_to_one(site, page, x):
    bob, odd = site.bob(), NAMES[0] + " #a&b=%41+"
    for index in range(3):
        north = send(bob, "north", message_for(x, Window(index, 100)))
    other = send(bob, odd, message_for(-x))
    uplink(bob, "south", message_for(x[:-1]))
    page.goto(str(bob.base_url))
    rows = page.locator("#stations tbody tr")
    expect(rows.locator("a")).to_have_text(["south", odd, "north"])
    expect(page.locator("#results")).to_be_hidden()
    for name in ("correlation", "low", "high"):
        expect(rows.last).to_contain_text(f"{north[name][0][0]:.3f}")
    expect(rows.last.locator(".silent")).to_have_text(re.compile(r"\d+ (s|min)"))
    assert rows.last.locator("polyline").evaluate("line => line.points.length") == 3
    expect(rows.first).to_contain_text("1 refusedfailingher newest message was refused")

    rows.nth(1).locator(".value").click()
    expect(page.locator("#name")).to_have_text(odd)
    expect(page.locator("#matrix td")).to_contain_text(f"−{-other['correlation'][0][0]:.3f}")
    expect(page.locator("#history tbody tr")).to_have_count(1)
    with page.expect_download() as download:
        page.click("#export")
    assert Path(download.value.path()).read_text(encoding="utf-8").count("\n") == 2
    page.click("#all")
    rows.first.locator("a").click()
    expect(page.locator("#unanswered")).to_contain_text("Alice has 599 rows")
    expect(page.locator("#results")).to_be_hidden()
    page.go_back()
    expect(rows.last).to_be_visible()


@pytest.mark.long
def test_two_hundred_senders_can_be_searched_and_sorted(site, page, x):
    bob, message = site.bob(senders=site.senders("[unheard]")), message_for(x)
    for number in range(199):
        send(bob, f"mast {number}", message)
    page.goto(str(bob.base_url))
    names = page.locator("#stations tbody a")
    expect(names).to_have_text(["unheard", *(f"mast {number}" for number in range(199))])
    send(bob, "mast 150", message_for(-x))
    page.click("button[value=r]")
    expect(names.first).to_have_text("mast 150")
    page.click("button[value=silent]")
    expect(page.locator("#stations tbody tr").first).to_contain_text("never heard")
    page.fill("#find", "MAST 19")
    expect(page.locator("#how-many")).to_have_text("10 of 200 stations, 1 needs attention")


@pytest.mark.long
def test_a_drifted_station_is_first_and_her_page_draws_her_offset(site, page):
    hers, limits = weather(1), "max_mean_difference = 2.0"
    write_days(site.bob_file, weather(2), 4)
    bob = site.bob(key="time", senders=site.senders(f"[healthy]\n{limits}\n[warm]\n{limits}"))
    warming = hers.assign(temp=hers.temp + hers.index // ROWS * 1.3)
    send(bob, "healthy", frame_of(hers[: ROWS + 44], 1, fit=True))
    for number in (0, 3, 2, 9):
        send(bob, "warm", frame_of(warming, number, fit=True))
    page.goto(str(bob.base_url))
    rows = page.locator("#stations tbody tr")
    expect(rows.locator(".state")).to_have_text(["drifted", "ok"])
    expect(rows.first.locator(".value")).to_contain_text(
        re.compile(r"offset \+3\.[89].*Mar 4, 2024")
    )
    expect(rows.first.locator(".missed")).to_have_text("6 missed")
    expect(rows.last).to_contain_text("only 44 of 144 rows")
    rows.first.locator("a").click()
    expect(page.locator("#verdict")).to_contain_text("beyond ±2")
    expect(page.locator("#about")).to_contain_text("Mar 4, 2024")
    for chart in ("#offset", "#slope"):
        expect(page.locator(f"{chart} .dot")).to_have_count(3)
    expect(page.locator("#unanswered tbody")).to_contain_text(
        re.compile("Mar 10, 2024.*Bob's rows")
    )
