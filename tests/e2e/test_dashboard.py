"""The page in headless Chromium, on a real testbed."""

import json
import os
import re
import shutil
import signal
import subprocess
from contextlib import ExitStack, contextmanager

import pytest
from playwright.sync_api import expect, sync_playwright

from npc._web.dashboard import dashboard
from npc.testbed import Testbed
from support.network import NPC, assert_broken
from support.web import Client

QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
MARKUP = "<img src=x>&amp;"
pytestmark = pytest.mark.alone  # Chromium's start can stall another testbed's agents for a second
expect.set_options(timeout=20_000)


@pytest.fixture(scope="module")
def browser():
    """Debian's Chromium, or else Playwright's, which `./run` installs where the system has only a snap."""
    chromium = shutil.which("chromium", path=os.defpath)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=QUIET)


@contextmanager
def opened(browser, url):
    """The page must raise no error, and ask nobody else for anything."""
    errors, requests = [], []
    with browser.new_page(viewport={"width": 1360, "height": 800}) as page:
        page.on("pageerror", lambda error: errors.append(error))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(url)
        yield page
    assert errors == []
    assert {request.split("/")[2] for request in requests} == {url.split("/")[2]}


def button(page, name):
    return page.get_by_role("button", name=name)


def figure(page, name):
    return int(page.inner_text(f"#{name}").replace(",", ""))


def test_a_click_cuts_a_link_and_nothing_is_lost(browser, testbed):
    bed = testbed()
    with dashboard(bed) as url, opened(browser, url) as page:
        expect(page.locator("#headline")).to_have_text("Survives 1 more failure")
        assert "token" not in page.url
        button(page, "Start traffic").click()
        bed.wait_until(lambda: figure(page, "delivered") > 100)

        button(page, re.compile("Cut link p2s1 . p2s2")).click()
        expect(page.locator("#events")).to_contain_text(re.compile("link_downp2s1 . p2s2, path 2"))
        assert_broken(bed, 1)
        expect(page.locator("#headline")).to_contain_text("survives no more failures")
        expect(page.locator(".health").nth(1)).to_contain_text("down")
        before = figure(page, "decoded")
        bed.wait_until(lambda: figure(page, "decoded") > before + 200)
        button(page, "Stop traffic").click()
        expect(page.locator("#message")).to_have_text(re.compile(r"sent ([\d,]+) packets and received \1 "))
        assert figure(page, "lost") == 0

        with opened(browser, url.partition("?")[0]) as onlooker:
            expect(onlooker.locator("#view-only")).to_be_visible()
            expect(button(onlooker, "Restore all")).to_be_disabled()
        assert Client(url).request("POST", "/api/restore").status == 401
        assert_broken(bed, 1)

        button(page, re.compile("Restore link p2s1")).focus()
        page.keyboard.press("Enter")
        bed.wait_event("link_up", path=2)
        page.keyboard.press("ArrowRight")
        page.keyboard.press("Space")
        bed.wait_event("link_down", link=["p2s2", "b2"])
        button(page, "Cut switch p4s1").click()
        expect(page.locator("#headline")).to_have_text("More failures than the code covers")
        expect(button(page, "Restore switch p4s1")).to_be_visible()
        button(page, "Restore all").click()
        expect(page.locator("#headline")).to_have_text("Survives 1 more failure")
        assert_broken(bed, 0)

        page.get_by_label("Priority of path 1").fill("9")
        page.keyboard.press("Enter")
        expect(page.locator("td.share").first).to_have_text("100%")
        assert all(1 not in protecting for protecting in bed.roles()["rounds"])


def test_faults_through_the_api_show_on_the_page_and_are_all_restored(browser, testbed):
    bed = testbed(n=5, t=2)
    with dashboard(bed) as url, opened(browser, url) as page:
        for name, body in (
            ("link", {"a": "a1", "b": "p1s1", "state": "loss", "percent": 50, "direction": "ab"}),
            ("path", {"path": 2, "fault": "mtu", "size": 1000, "on": 3}),
            ("switch", {"name": "p3s1", "state": "refuse"}),
            ("link", {"a": "b4", "b": "lanb", "state": "blackhole"}),
            ("agent", {"host": "a5", "action": "pause"}),
        ):
            assert Client(url).post(name, body)[0] == 200
        for words in ("are losing frames", "p3s1 refuses flows", "unprotected: b4", "paused in a5"):
            expect(page.locator("#story")).to_contain_text(words)
        expect(page.locator(".health").nth(1)).to_contain_text("drops large frames")
        button(page, "Restore all").click()
        expect(page.locator("#headline")).to_have_text("Survives 2 more failures")
        assert bed.switch_faults() == {} and not bed.status()["agents"]["a5"]["paused"]


def test_up_serves_labels_as_text_and_the_page_notices_its_end(browser, tmp_path):
    nodes = [{"id": "A", "label": MARKUP}, {"id": "B"}, {"id": "C"}]
    edges = [{"source": a, "target": b} for a, b in ("AB", "AC", "CB")]
    (tmp_path / "graph.json").write_text(json.dumps({"nodes": nodes, "edges": edges}))
    network = ["--topology", tmp_path / "graph.json", "--from", "A", "--to", "B"]
    command = [*NPC, "up", *network, "--web", "--web-port", "0"]
    with subprocess.Popen(command, stdin=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as up:
        try:
            url = next(line.split()[1] for line in up.stderr if line.startswith("Dashboard:"))
            assert url.startswith("http://127.0.0.1:")
            with opened(browser, url) as page:
                expect(page.locator(".label").first).to_have_text(MARKUP)
                button(page, "Cut path 1").click()
                expect(page.locator("#events")).to_contain_text(MARKUP)
                assert page.locator("img").count() == 0
                assert "npc_links_down 1.0" in Client(url).request("GET", "/metrics").text
                up.send_signal(signal.SIGTERM)
                expect(page.get_by_role("alert")).to_contain_text("Lost the testbed")
                expect(button(page, "Restore all")).to_be_disabled()
        finally:
            up.kill()


def test_unequal_paths_show_their_rates_delays_and_rests_and_a_changed_rate(browser):
    with (
        Testbed(bw=[20, 10, 10, 5], delay=[0, 0, 0, 30]) as bed,
        dashboard(bed) as url,
        opened(browser, url) as page,
    ):
        slowest = page.locator("#schedule tbody tr").last
        expect(slowest.locator(".speed")).to_have_text(re.compile(r"^5 Mbit/s\s+[3-5]\d\.\d ms$"))
        expect(slowest.locator(".cell.rest")).to_have_count(3)
        expect(slowest.locator(".share")).to_have_text("50%")
        bed.path(2, "rate", mbit=3)
        expect(page.locator("#map")).to_contain_text("3M")
        button(page, "Restore path 2").click()
        bed.wait_until(lambda: not bed.faults())


OVERLAPS = """() => {
  const boxes = (selector) => [...document.querySelectorAll(selector)].map((each) =>
  each.getBoundingClientRect()); const cuts = (a, b) => a.left + 1 < b.right && b.left + 1 < a.right && a.top
  + 2 < b.bottom && b.top + 2 < a.bottom; return boxes("#badges rect").map((badge) => [
    Boolean(document.elementFromPoint(badge.x + badge.width / 2, badge.y + badge.height /
    2).closest("#badges")), boxes(".label:not(.terminal)").filter((label) => cuts(badge, label)).length,
  ]);
}"""
CHART_IS_WHOLE = """() => {
  const bottom = (each) => each.getBoundingClientRect().bottom, chart = document.getElementById("chart");
  return bottom(chart) <= innerHeight && [...chart.querySelectorAll("text")].every((each) => bottom(each) <=
  bottom(chart) + 2);
}"""


def test_on_a_laptop_no_label_hides_a_fault_and_no_banner_cuts_the_chart(browser, testbed):
    bed = testbed(
        topology="topohub:sndlib/germany50", source="Hamburg", target="Muenchen", pairs=1, adapt=False
    )
    with (
        ExitStack() as serving,
        opened(browser, serving.enter_context(dashboard(bed)).partition("?")[0]) as page,
    ):
        page.set_viewport_size({"width": 1366, "height": 650})
        expect(page.locator("#view-only")).to_be_visible()
        for path in range(1, 5):
            bed.path(path, "loss", 1, on=path + 2)
        bed.path(1, "down", on=2)
        expect(page.locator("#badges rect")).to_have_count(5)
        assert page.evaluate(OVERLAPS) == [[True, 0]] * 5
        assert page.evaluate("document.documentElement.scrollHeight <= innerHeight")
        page.wait_for_function(CHART_IS_WHOLE)
        serving.close()
        expect(page.locator("#offline")).to_be_visible()
        page.wait_for_function(CHART_IS_WHOLE)
