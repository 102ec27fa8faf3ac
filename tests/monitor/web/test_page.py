"""The live page in Chromium. The page's clock is moved by hand, so nothing waits for its timers."""

import json
import re
from types import SimpleNamespace

import pytest
from playwright.sync_api import expect

from tests.browser import browser  # noqa: F401
from tests.desks import MON, TUE, at, closes, message, replay, tick, trade, write_desk
from tests.kafka import http
from tests.monitor.web.served import Site

PRICES = {"A": 100.0, "B": 50.0}
LIMITS = 'limits = [{ measure = "loss", max = 4000 }, { measure = "gross", max = 200_000 }]'
CALM = [tick("A", MON, "10:00", 100.5), tick("B", MON, "10:00", 50)]
CRASH = [*CALM, tick("A", MON, "11:00", 95), tick("A", MON, "12:00", 94)]
LOST = "Not live: the worker is lost"

expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def desk(tmp_path_factory):
    folder, held = tmp_path_factory.mktemp("desk"), {"A": 1000, "B": -400}
    return write_desk(folder, PRICES, held, portfolio=LIMITS, challengers=["ewma"])


@pytest.fixture(scope="module")
def calm(desk):
    return replay(desk, CALM, close=False)


@pytest.fixture(scope="module")
def crash(desk):
    return replay(desk, CRASH, close=False)


@pytest.fixture
def site():
    site = Site()
    yield site
    site.close()


@pytest.fixture
def visit(browser, site):  # noqa: F811
    """Opens the page on a run. Script errors, policy violations and outside requests fail."""
    page, faults = browser.new_page(), []
    page.clock.install()
    page.on("pageerror", lambda error: faults.append(str(error)))
    page.on("request", lambda sent: sent.url.startswith(site.url) or faults.append(sent.url))
    page.on(
        "console",
        lambda said: (
            said.type == "error" and "api/books" not in said.location["url"] and faults.append(said)
        ),
    )

    def visit(run):
        site.show(run)
        site.start()
        page.goto(site.url)
        page.wait_for_selector(".link")
        return page

    yield visit
    page.close()
    assert not faults


def says(page, title, after=2.1):
    page.clock.fast_forward(round(1000 * after))
    expect(page.locator("h1")).to_have_text(title)
    expect(page).to_have_title(re.compile(f"^{re.escape(title)}"))


def test_a_crash_appears_by_itself_with_the_books_figures(visit, site, calm, crash):
    page = visit(calm)
    expect(page.locator("h1")).to_have_text("All clear")
    expect(page.locator(".pnl")).to_have_text("+500 USD")
    page.locator("summary").click()
    site.show(crash)
    says(page, "1 limit breached, 1 loss past 99% VaR")

    expect(page.locator(".pnl")).to_have_text("−6,000 USD")
    official, live = crash.risk("official"), crash.risk("live")
    figures = [f"{risk[key]:,.0f}" for risk in (official, live) for key in ("var", "es")]
    expect(page.locator(".risk td")).to_have_text(["99%", *figures])
    expect(page.locator(".limit .use")).to_have_text(["150%", "57%"])
    # The incident opened at a loss of 5,000.
    row = page.locator(".incidents tr", has_text=f"p/loss/{MON}/1")
    expect(row.locator(".number")).to_have_text(["6,000", "4,000 USD"])
    part = live["contributions"]["A"]["var"]
    expect(page.locator(".contributor").first).to_have_text(f"A{part:,.0f}")
    models = page.locator(".verdicts td:first-child")
    expect(models).to_have_text(["normal in use", "ewma challenger"])
    test = crash.portfolio["backtests"][0]
    expect(page.locator(".caption")).to_contain_text(f"{test['from_history']} days from history")
    expect(page.get_by_text(test["verdict"]).first).to_be_visible()


def test_acknowledged_incidents_stay_on_show_without_the_alarm(visit, desk, crash):
    answers = [
        message(MON, "12:00", incident=incident["incident"], by="risk", reason="hedging")
        for incident in crash.portfolio["incidents"]
    ]
    page = visit(replay(desk, [*CRASH, *answers], close=False))
    expect(page.locator(".headline.noted h1")).to_have_text("2 acknowledged incidents still open")
    expect(page.locator(".acknowledged")).to_have_text(["Acknowledged by risk: hedging"] * 2)


def test_a_lost_worker_never_leaves_its_figures_looking_live(visit, site, calm):
    page = visit(calm)

    def is_lost(why, after=2.1):
        says(page, LOST, after)
        expect(page.locator(".headline")).to_contain_text(why)
        expect(page.locator("main")).to_have_css("filter", "grayscale(1)")

    site.stop()
    is_lost("can't be reached")
    page.set_viewport_size({"width": 390, "height": 400})
    page.locator("summary").scroll_into_view_if_needed()
    expect(page.locator("h1")).to_be_in_viewport()
    site.start()
    says(page, "All clear")
    expect(page.locator("main")).to_have_css("filter", "none")

    site.broken = True
    is_lost("error 500")
    site.broken = False
    says(page, "All clear")

    with site.frozen():
        is_lost("not answering", after=13)
    says(page, "All clear")

    for body in ("<html>a proxy's own page", '{"books": {"b": {}}}'):
        page.route("**/api/books", lambda route, _, body=body: route.fulfill(body=body))
        is_lost("can't be read")
        page.unroute("**/api/books")
        says(page, "All clear")


def test_on_the_wall_clock_old_data_is_an_alarm(visit, site, calm, monkeypatch):
    def set_clock(clock):
        now = SimpleNamespace(time=lambda: calm.books["b"].state.today.last_tick + clock)
        monkeypatch.setattr("monitor.web.server.time", now)

    site.wall = True
    set_clock(20)
    page = visit(calm)
    expect(page.locator(".link")).to_have_text("Live · 10:00:20 UTC")
    expect(page.locator(".age")).to_contain_text("Last tick 20 s ago")
    set_clock(600)
    says(page, "1 book out of date")
    expect(page.locator("#notices")).to_contain_text("10 min behind the clock")
    expect(page.locator(".portfolio .title .tag")).to_have_text("Out of date")
    set_clock(7 * 3600)
    page.clock.fast_forward(2100)
    expect(page.locator("#notices")).to_contain_text(f"the close of {MON} is 59 min overdue")


def test_under_event_time_a_feed_that_stops_is_not_all_clear(visit, calm):
    page = visit(calm)
    expect(page.locator(".age")).to_contain_text(f"Last tick {MON} 10:00:00 UTC")
    says(page, "No new data is arriving", after=61)


def test_a_book_with_no_prices_yet_is_not_all_clear(visit, desk):
    expect(visit(replay(desk, [])).locator("h1")).to_have_text("Waiting for the first prices")


def test_stale_prices_are_named(visit, desk):
    page = visit(replay(desk, [*closes(MON, A=100), tick("A", TUE, "10:00", 100)], close=False))
    expect(page.locator(".headline.bad h1")).to_have_text("1 price stale")
    expect(page.locator(".headline p")).to_contain_text("1 book with degraded figures")
    expect(page.locator(".portfolio .notice")).to_contain_text("B is stale")


def test_books_that_are_not_running_here(visit, site, calm):
    site.names = ["rates"]
    page = visit(calm)
    expect(page.locator("h1")).to_have_text("All clear on this worker")
    expect(page.locator("#notices")).to_contain_text("Not shown here: rates")
    site.problems = ["books: not in its consumer group"]
    says(page, "1 problem with the worker")
    site.halted = {"rates": "its checkpoint is corrupt"}
    says(page, "1 book stopped")
    expect(page.locator("#notices")).to_contain_text("its checkpoint is corrupt")
    site.shown.clear()
    site.halted, site.problems = {}, []
    says(page, "This worker reports no book")
    expect(page.locator(".portfolio")).to_have_count(0)


def test_the_page_asks_for_the_token(visit, calm, monkeypatch):
    monkeypatch.setenv("TAILWATCH_HTTP_TOKEN", "s3crét")
    page = visit(calm)
    expect(page.locator("h1")).to_have_text("This worker needs its token")
    for token, title in (("wrong", "The worker refused that token"), ("s3crét", "All clear")):
        expect(page.locator(".portfolio")).to_have_count(0)
        page.get_by_label("Token").fill(token)
        page.keyboard.press("Enter")
        expect(page.locator("h1")).to_have_text(title)
    page.reload()
    expect(page.locator("h1")).to_have_text("All clear")
    expect(page.locator("#login")).to_be_hidden()


def test_hostile_text_stays_text_and_fits_a_phone(visit, site, tmp_path):
    text = "<img src=x onerror=alert(1)>'&amp;" + "W" * 120
    name = json.dumps(text)
    limits = f'limits = [{{ measure = "loss", max = 4000, name = {name} }}]'
    desk = write_desk(tmp_path, {text: 100.0}, {text: 1000}, portfolio=limits)
    renamed = desk.read_text().replace("books.b", f"books.{name}")
    desk.write_text(renamed.replace("portfolios.p", f"portfolios.{name}"))
    whose = {"book": text, "time": at(MON, "11:00")}
    messages = [
        tick(text, MON, "10:00", 95),
        trade("t", MON, "10:30", f"<b>{text}", 1, 1) | {"book": text, "portfolio": text},
        whose | {"incident": f"{text}/var_exceeded-0.99/{MON}/1", "by": text, "reason": text},
    ]
    site.names, site.halted, site.problems = [f"{text}2"], {f"{text}3": text}, [text]
    page = visit(replay(desk, messages, close=False))
    places = (".book h2", "h3", ".limit", ".contributor", ".acknowledged", ".portfolio .notice")
    for place in (*places, "#notices"):
        expect(page.locator(place)).to_contain_text(text)
    expect(page.locator("main img")).to_have_count(0)
    page.locator("summary").click()
    for width in (360, 768, 1280):
        page.set_viewport_size({"width": width, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") <= width


def test_the_page_follows_the_dark_setting(visit, calm):
    page = visit(calm)
    expect(page.locator("body")).to_have_css("background-color", "rgb(241, 243, 246)")
    page.emulate_media(color_scheme="dark")
    expect(page.locator("body")).to_have_css("background-color", "rgb(15, 20, 26)")


def test_only_the_pages_own_files_are_served_under_a_strict_policy(visit, site, calm):
    policy = visit(calm).request.get(site.url).headers["content-security-policy"]
    assert "default-src 'none'" in policy and "unsafe" not in policy
    for path in ("static/..%2Fserver.py", "static/none.js", "static/"):
        assert http(site.url + path)[0] == 404
