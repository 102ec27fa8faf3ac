"""What the console says of trust, in Chromium. Its clock is moved by hand, so nothing waits."""

import json
import re
import time
from types import SimpleNamespace
from urllib.parse import quote
from urllib.request import urlopen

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
            said.type == "error" and "/api/" not in said.location["url"] and faults.append(said)
        ),
    )

    def visit(run, view=""):
        site.show(run)
        site.start()
        page.goto(f"{site.url}#/{view}")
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
    page = visit(calm, "books/b/p/today")
    expect(page.locator("h1")).to_have_text("All clear")
    expect(page.locator(".pnl")).to_have_text("+500 USD")
    site.show(crash)
    says(page, "1 limit breached, 1 loss past 99% VaR")

    expect(page.locator(".pnl")).to_have_text("−6,000 USD")
    official, live = crash.risk("official"), crash.risk("live")
    figures = [f"{risk[key]:,.0f}" for risk in (official, live) for key in ("var", "es")]
    expect(page.locator(".risk td")).to_have_text(["99%", *figures])
    expect(page.locator(".limits .use")).to_have_text(["150%", "57%"])
    part = live["contributions"]["A"]["var"]
    expect(page.locator(".contributors tbody tr").first).to_contain_text(f"A{part:,.0f}")
    page.get_by_role("link", name="Past days").click()
    models = page.locator(".backtests td:first-child")
    expect(models).to_have_text(["normal in use", "ewma challenger"])
    test = crash.portfolio["backtests"][0]
    expect(page.locator(".caption")).to_contain_text(f"{test['from_history']} days from history")
    expect(page.get_by_text(test["verdict"]).first).to_be_visible()
    page.get_by_role("link", name="Firm").click()
    # The incident opened at a loss of 5,000.
    row = page.locator(".incidents tr", has_text="loss limit")
    expect(row.locator(".number")).to_have_text(["6,000", "4,000"])


def test_acknowledged_incidents_stay_on_show_without_the_alarm(visit, desk, crash):
    answers = [
        message(MON, "12:00", incident=incident["incident"], by="risk", reason="hedging")
        for incident in crash.portfolio["incidents"]
    ]
    page = visit(replay(desk, [*CRASH, *answers], close=False))
    expect(page.locator(".headline.noted h1")).to_have_text("2 acknowledged incidents still open")
    expect(page.locator(".acknowledged")).to_have_text(["by risk (not verified): hedging"] * 2)


def test_a_lost_worker_never_leaves_its_figures_looking_live(visit, site, calm):
    page = visit(calm, "books/b/p/today")
    expect(page.locator(".stress")).to_be_visible()

    def is_lost(why, after=2.1):
        says(page, LOST, after)
        expect(page.locator(".headline")).to_contain_text(why)
        expect(page.locator("main")).to_have_css("filter", "grayscale(1)")

    site.stop()
    is_lost("can't be reached")
    page.set_viewport_size({"width": 390, "height": 400})
    page.locator(".stress").scroll_into_view_if_needed()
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
        page.route("**/api/desk", lambda route, _, body=body: route.fulfill(body=body))
        is_lost("can't be read")
        page.unroute("**/api/desk")
        says(page, "All clear")


def set_clock(monkeypatch, now):
    clock = SimpleNamespace(
        time=lambda: now, monotonic=time.monotonic, thread_time=time.thread_time
    )
    for module in ("server", "statuses", "board", "questions"):
        monkeypatch.setattr(f"monitor.web.{module}.time", clock)


def on_kafka(site, desk, messages):
    """A run as a worker on the wall clock would have it, all read up to its last tick."""
    run = replay(desk, messages, close=False)
    today = run.books["b"].state.market.today
    for _, seen in run.books["b"].state.inbox.sources():
        seen.read_to = today.last_tick
    site.wall, site.topic_faults = True, []
    return run, today


def test_on_the_wall_clock_old_data_is_an_alarm(visit, site, desk, monkeypatch):
    run, today = on_kafka(site, desk, CALM)
    set_clock(monkeypatch, today.last_tick + 5)
    page = visit(run, "books/b/p/today")
    expect(page.locator(".link")).to_have_text("Live · 10:00:05 UTC")
    expect(page.locator(".age")).to_contain_text("Last tick 5 s ago")
    set_clock(monkeypatch, today.last_tick + 600)
    says(page, "1 book out of date")
    expect(page.locator("#notices")).to_contain_text("10 min behind the clock")
    expect(page.locator(".portfolio .title .tag")).to_have_text(["Out of date", "Degraded"])
    expect(page.locator(".link.bad")).to_have_text("Out of date")
    set_clock(monkeypatch, today.last_tick + 7 * 3600)
    page.clock.fast_forward(2100)
    expect(page.locator("#notices")).to_contain_text(f"the close of {MON} is 59 min overdue")


def test_a_book_that_falls_silent_by_its_own_pace_is_not_all_clear(visit, site, desk, monkeypatch):
    run, today = on_kafka(site, desk, CALM)
    for second in range(-30, 1):
        today.pace.hear(today.last_tick + second)
    page = None
    for silence, title in ((15, "All clear"), (40, "1 book gets no prices")):
        for _, seen in run.books["b"].state.inbox.sources():
            seen.read_to = today.last_tick + silence
        run.books["b"].revision += 1
        set_clock(monkeypatch, today.last_tick + silence)
        page = page or visit(run)
        page.reload()
        expect(page.locator("h1")).to_have_text(title)
    expect(page.locator(".link.wary")).to_have_text("No new data for 40 s")
    expect(page.locator(".firm td.wide .tag")).to_have_text("No prices")


def test_under_event_time_a_feed_that_stops_is_not_all_clear_even_after_a_reload(
    visit, calm, monkeypatch
):
    set_clock(monkeypatch, 1e9)
    page = visit(calm, "books/b/p/today")
    expect(page.locator(".age")).to_contain_text(f"Last tick {MON} 10:00:00 UTC")
    set_clock(monkeypatch, 1e9 + 61)
    says(page, "1 book gets no prices")
    page.reload()
    expect(page.locator(".headline.wary h1")).to_have_text("1 book gets no prices")


def test_without_kafka_the_last_figures_stay_greyed_under_an_alarm(visit, site, crash):
    page = visit(crash)
    site.lost, site.problems = dict(site.shown), ["books: not in its consumer group"]
    site.shown.clear()
    says(page, "No limit is being watched")
    page.reload()
    expect(page.locator(".headline.bad")).to_contain_text("2 incidents were open")
    expect(page.locator(".pnl")).to_have_text("−6,000")
    expect(page.locator(".incidents tbody tr")).to_have_count(2)
    expect(page.locator("main")).to_have_css("filter", "grayscale(1)")


def test_a_book_with_no_prices_yet_is_not_all_clear(visit, desk):
    expect(visit(replay(desk, [])).locator("h1")).to_have_text("Waiting for the first prices")


def test_stale_prices_are_named(visit, desk):
    page = visit(replay(desk, [*closes(MON, A=100), tick("A", TUE, "10:00", 100)], close=False))
    expect(page.locator(".headline.bad h1")).to_have_text("1 price stale")
    expect(page.locator(".headline p")).to_contain_text("1 book with degraded figures")
    expect(page.locator(".doubts")).to_contain_text("B is stale")


def test_books_that_no_worker_reports(visit, site, calm):
    site.others = ["rates"]
    page = visit(calm)
    expect(page.locator("h1")).to_have_text("1 book not watched")
    expect(page.locator("#notices")).to_contain_text("rates is not reported")
    expect(page.locator(".firm tr", has_text="rates")).to_contain_text("unknown")
    site.problems = ["books: not in its consumer group"]
    page.clock.fast_forward(2100)
    expect(page.locator(".headline p")).to_contain_text("1 problem with the worker")
    site.halted = {"rates": "its checkpoint is corrupt"}
    says(page, "1 book stopped")
    expect(page.locator("#notices")).to_contain_text("its checkpoint is corrupt")


def test_the_page_asks_for_the_token(visit, calm, monkeypatch):
    monkeypatch.setenv("TAILWATCH_HTTP_TOKEN", "s3crét")
    page = visit(calm)
    expect(page.locator("h1")).to_have_text("This worker needs its token")
    for token, title in (("wrong", "The worker refused that token"), ("s3crét", "All clear")):
        expect(page.locator(".firm")).to_have_count(0)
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
    site.others, site.halted, site.problems = [f"{text}2"], {f"{text}2": text}, [text]
    page, own = visit(replay(desk, messages, close=False)), f"books/{quote(text)}/{quote(text)}"
    for view, places in {
        "": (".firm", ".acknowledged", ".doubts", "#notices"),
        f"{own}/today": ("h2", ".limits", ".contributors", ".portfolio .notice"),
        f"{own}/positions": (".positions",),
        f"{own}/incidents?incident={quote(messages[-1]['incident'])}": (".table.story",),
        "audit": (".audit",),
    }.items():
        page.goto(f"{site.url}#/{view}")
        for place in places:
            expect(page.locator(place)).to_contain_text(text)
        expect(page.locator("main img")).to_have_count(0)
        for width in (360, 768, 1280):
            page.set_viewport_size({"width": width, "height": 800})
            page.wait_for_function(f"() => document.documentElement.scrollWidth <= {width}")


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


def test_a_loss_limit_shows_its_chance_and_a_position_its_range(visit, site, tmp_path):
    limit = 'limits = [{ measure = "loss", max = 4000, warn_chance = "20%" }]'
    desk = write_desk(tmp_path, PRICES, {"A": 1000}, portfolio=limit, open="09:00")
    moves = [tick("A", MON, f"09:0{n}", price) for n, price in enumerate((100.5, 101, 96.5))]
    run = replay(desk, moves, close=False)
    page, chance = visit(run, "books/b/p/today"), run.portfolio["limits"][0]["chance"]
    assert 0.2 < chance < 0.99
    expect(page.locator(".limits tbody td").last).to_have_text(f"{chance:.0%}")
    with urlopen(f"{site.url}metrics") as answer:
        assert re.search(rf"tailwatch_limit_breach_chance\S* {chance}\n", answer.read().decode())
    page.get_by_role("link", name="Positions", exact=True).click()
    expect(page.locator(".positions tbody tr")).to_contain_text("96.5101")
