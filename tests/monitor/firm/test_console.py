"""The console in Chromium, on two workers and a real broker.

The tests share one desk and run in order, as a day in the life of the firm.
"""

import csv
import io
import json
import re
import signal
import subprocess
from types import SimpleNamespace

import pytest
from playwright.sync_api import expect

from tests.browser import browser  # noqa: F401
from tests.desks import MON, TUE, tick
from tests.firms import booked, write_firm
from tests.kafka import Deployment, http
from tests.support import TAILWATCH

expect.set_options(timeout=120_000)

ACCESS = """
[access]
users = { ana = "risk", ben = "trader", cy = "risk", vic = "viewer" }
raise = { at_most = "150%", longest = "5d", approval = true }
"""
LIMITS = 'limits = [{ measure = "loss", max = 4000 }, { measure = "gross", max = 250_000 }]'
TOTALS = """
[totals.firm]
members = ["us", "uk"]
nav = 1_000_000
limits = [{ measure = "net", by = "sector", max = "50% nav" }]
"""
# The page asks again sooner. Its patience with a silent worker stays as it is.
SHORTER_PAUSES = """{
  const later = setTimeout;
  setTimeout = (work, ms) => later(work, [2000, 5000, 10000].includes(ms) ? 300 : ms);
}"""
PRICES = {"JPM": 150, "XOM": 100, "BARC": 2, "GBPUSD": 1.25}


def ticks(day, clock, **prices):
    return [tick(symbol, day, clock, price) for symbol, price in (PRICES | prices).items()]


@pytest.fixture(scope="module")
def firm(broker, tmp_path_factory):
    folder, deployment = tmp_path_factory.mktemp("firm"), Deployment(broker.port)
    top = deployment.toml + ACCESS
    desk = write_firm(folder, TOTALS, top=top, main=LIMITS)
    (folder / "users").write_text("".join(f"{n} {n}-token\n" for n in ("ana", "ben", "cy", "vic")))
    variables = {"TAILWATCH_HTTP_USERS_FILE": str(folder / "users")}
    try:
        workers = [deployment.start(desk, env=variables) for _ in range(2)]
        deployment.send("ticks", ticks(MON, "10:00"))
        for worker in workers:
            worker.until(lambda w=worker: w.get("/readyz")[0] == 200 and 0 < len(w.own()) < 3)
        # The console is read on the worker that doesn't have the book with the limits.
        workers.sort(key=lambda worker: "us" in worker.own())
        yield SimpleNamespace(
            desk=desk,
            send=deployment.send,
            deployment=deployment,
            other=workers[0],
            owner=workers[1],
        )
    finally:
        deployment.close()


@pytest.fixture
def visit(browser, firm):  # noqa: F811
    """Opens a view, as someone. Script errors, policy violations and outside requests fail."""
    pages, faults = [], []

    def visit(view="", user=None, **options):
        pages.append(page := browser.new_page(**options))
        page.set_default_timeout(120_000)
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on("request", lambda sent: firm.other.url in sent.url or faults.append(sent.url))
        page.on(
            "console",
            lambda said: (
                said.type != "error" or "/api/" in said.location["url"] or faults.append(said)
            ),
        )
        page.add_init_script(SHORTER_PAUSES)
        page.goto(f"{firm.other.url}/#/{view}")
        if user:
            page.get_by_role("button", name="Sign in").click()
            page.get_by_label("Token").fill(f"{user}-token")
            page.keyboard.press("Enter")
            expect(page.locator(".who")).to_contain_text(user)
        return page

    yield visit
    for page in pages:
        page.close()
    assert not faults


def row(page, table, text):
    return page.locator(f".table.{table} tbody tr", has_text=text)


def downloaded(page, table):
    with page.expect_download() as download:
        page.get_by_label(f"Download {table}").click()
    return list(csv.DictReader(io.StringIO(download.value.path().read_text("utf-8-sig"))))


def fill(form, **fields):
    for name, value in fields.items():
        form.locator(f"[name={name}]").fill(value)


def test_any_worker_shows_where_the_trouble_is(visit, firm):
    page = visit()
    expect(page.locator("h1")).to_have_text("All clear")
    firm.send("positions", [booked("us", "main", "T1", MON, "10:30", "JPM", 200, 150)])
    firm.send("ticks", ticks(MON, "11:00", JPM=146))
    expect(page.locator("h1")).to_contain_text("1 limit breached")
    expect(page.locator(".headline p")).to_contain_text("us/main, loss limit: 4,800 against 4,000")
    names = page.locator(".table.firm .branch bdi")
    expect(names).to_have_text(["firm", "us", "us/main", "us/side", "uk/main"])
    # The actual P&L, with the day's trade.
    expect(row(page, "firm", "us/main").locator(".pnl")).to_have_text("−4,800")
    expect(page.locator("tr.total .pnl")).to_have_text("−4,800")
    for worker in (firm.owner, firm.other):
        assert worker.status("us")["portfolios"]["main"]["positions"]["JPM"] == 1200
    assert not firm.other.metrics().values("pnl", book="us")


def test_positions_by_keyboard_sorted_filtered_downloaded_and_linked(visit):
    page = visit()
    page.get_by_role("link", name="firm", exact=True).focus()
    page.keyboard.press("Enter")
    expect(row(page, "members", "uk")).to_contain_text("125,000")
    expect(page.locator(".benefit")).to_contain_text("Diversification saves")
    page.keyboard.press("Tab")
    page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    page.locator(".positions").get_by_role("button", name="Quantity").press("Enter")
    expect(page.locator(".positions tbody td:first-child")).to_have_text(["BARC", "JPM", "XOM"])
    expect(row(page, "tag1", "banks")).to_contain_text(f"{1200 * 146 + 125_000:,}")
    page.evaluate("location.hash += '&positions.filter=banks'")
    shared = visit(page.url.partition("#/")[2], viewport={"width": 360, "height": 740})
    expect(shared.locator(".positions tbody td:first-child")).to_have_text(["BARC", "JPM"])
    assert shared.evaluate("document.documentElement.scrollWidth") <= 360
    lines = downloaded(shared, "positions")
    assert [(each["Instrument"], float(each["Day's P&L"])) for each in lines] == [
        ("BARC", 0),
        ("JPM", -4800),
    ]


def test_a_trade_is_tried_on_the_portfolio_and_its_total(visit):
    page = visit("books/us/main/trade")
    fill(page.get_by_role("form", name="Try a trade"), symbol="JPM", quantity="1,000")
    page.keyboard.press("Enter")
    expect(row(page, "effects", "Limit: Gross")).to_contain_text(f"{2200 * 146 + 50_000:,}")
    expect(row(page, "effects", "sector: banks")).to_contain_text(f"{2200 * 146 + 125_000:,}")


def test_an_incident_is_answered_and_asks_again_when_it_grows(visit, firm):
    viewer, page = visit(user="vic"), visit(user="ben")
    for each in (viewer, page):
        each.get_by_role("link", name="us/main: loss limit").click()
    expect(viewer.locator(".story").first).to_contain_text("This needs the role trader")
    expect(row(page, "story", "opened")).to_contain_text("JPM at 146")
    form = page.get_by_role("form", name="Answer the incident")
    fill(form, reason="=cutting it")
    form.locator("select").select_option("market")
    form.get_by_role("button", name="Acknowledge").click()
    expect(row(viewer, "story", "acknowledged")).to_contain_text("ben: =cutting it · cause: market")
    firm.send("ticks", ticks(MON, "11:30", JPM=146.75))
    expect(page.locator(".panel.story .clears")).to_contain_text("It clears below 3,800")
    firm.send("ticks", ticks(MON, "12:00", JPM=140))
    expect(row(page, "story", "escalated")).to_contain_text("12,000")
    expect(page.locator(".panel.story h3")).to_contain_text("Breach")
    fill(form, reason="worse now")
    form.get_by_role("button", name="Comment").click()
    expect(row(viewer, "story", "comment")).to_contain_text("worse now")
    viewer.get_by_role("link", name="Today").click()
    expect(viewer.locator(".curves canvas")).to_be_visible()


def test_the_smallest_trade_and_a_raise_that_needs_a_second_person(visit, firm):
    firm.send("positions", [booked("us", "main", "T2", MON, "12:10", "JPM", 300, 140)])
    page = visit(user="ana")
    expect(row(page, "incidents", "gross limit")).to_contain_text("trade T2: bought 300 JPM at 140")
    page.get_by_role("link", name="us/main: gross limit").click()
    form = page.get_by_role("form", name="Raise a limit")
    for size, said in (("400k", "150% of itself at most"), ("300,000", "Asked for")):
        fill(form, max=size, reason="a client's block", **{"for": "2d"})
        page.keyboard.press("Enter")
        expect(form.get_by_role("status")).to_contain_text(said)
    page.get_by_role("link", name="Find the smallest trade").click()
    # From 260,000 to under 95% of 250,000, at 140 each.
    expect(row(page, "remedies", "JPM")).to_contain_text("−161")
    page.get_by_role("link", name="Firm", exact=True).click()
    page.get_by_role("button", name="Approve").click()
    expect(page.locator(".requests")).to_contain_text("another must approve it")
    visit(user="cy").get_by_role("button", name="Approve").click()
    expect(row(page, "cleared", "gross limit")).to_be_visible()


def test_a_rejected_message_says_what_to_do_and_is_dismissed(visit, firm):
    firm.send("positions", [booked("uk", "main", "T3", MON, "12:20", "BARC", "many", 2)])
    page = visit("rejected", user="ana")
    expect(row(page, "open", "trade T3")).to_contain_text("send it again")
    firm.other.doubts("T3", "firm")
    fill(row(page, "open", "trade T3"), reason="a test order")
    page.keyboard.press("Enter")
    expect(page.locator(".table.open")).to_have_count(0)
    firm.other.trusts("firm")


def test_the_routes_refuse_other_sites_and_unverified_names(firm):
    def post(headers):
        body = json.dumps({"incident": f"main/loss/{MON}/1", "reason": "x", "by": "ana"})
        return http(f"{firm.other.url}/api/books/us/acknowledge", body.encode(), headers)[0]

    assert post({}) == post({"X-Forwarded-User": "ana"}) == 401
    assert post({"Authorization": "Bearer vic-token"}) == 403
    assert post({"Authorization": "Bearer ana-token", "Origin": "https://example.com"}) == 403


def test_apply_adds_a_limit_an_instrument_and_a_total_with_no_gap(visit, firm):
    firm.send("positions", [booked("us", "side", "T4", MON, "12:30", "NEW", 10, 100)])
    firm.send("ticks", [tick("NEW", MON, "12:31", 101)])
    firm.other.doubts("NEW is unmodelled", "firm")
    history = (firm.desk.parent / "us.csv").read_text().splitlines()
    lines = [f"{line},{line.rpartition(',')[2].replace('XOM', 'NEW')}\n" for line in history]
    (firm.desk.parent / "us.csv").write_text("".join(lines))
    edited = firm.desk.read_text().replace("max = 4000", "max = 20_000")
    firm.desk.write_text(edited + '[totals.west]\nmembers = ["us"]\n')
    command = [TAILWATCH, "apply", firm.desk, "--yes", "--reason", "a new name"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as applying:
        while applying.poll() is None:
            assert firm.other.status("us") and firm.owner.status("uk")
        shown = applying.stdout.read()
    assert applying.returncode == 0, shown
    for said in ("limit loss: max: 4,000 -> 20,000", "NEW: now has a history", "total west: added"):
        assert said in shown
    west = firm.other.trusts("west")["portfolios"]["total"]
    assert west["positions"] == {"JPM": 1500, "NEW": 10, "XOM": -300}
    assert west["pnl"]["actual"] == pytest.approx(1200 * -10 + 10 * 1)
    assert not firm.other.trusts("firm")["portfolios"]["total"]["unmodelled"]
    page = visit("books/us/main/incidents")
    expect(row(page, "incidents", "loss limit")).to_contain_text("Cleared")


def test_a_lost_broker_is_an_alarm_until_it_is_back(visit, broker):
    page = visit()
    expect(page.locator(".link")).to_contain_text("Event time")
    with broker.paused():
        expect(page.locator("h1")).to_have_text("No limit is being watched")
        expect(page.locator("main")).to_have_css("filter", "grayscale(1)")
    expect(page.locator(".link")).to_contain_text("Event time")
    expect(page.locator("main")).to_have_css("filter", "none")


def test_after_a_worker_is_lost_the_past_is_all_there(visit, firm):
    page = visit()
    expect(page.locator(".table.firm")).to_be_visible()
    firm.owner.stop(signal.SIGKILL)
    firm.send("ticks", [*ticks(MON, "16:00", JPM=141), tick("NEW", MON, "16:00", 101)])
    firm.deployment.end_day(MON)
    firm.other.reaches(TUE, "us")
    expect(row(page, "firm", "us/main").first.locator(".last")).to_have_text("−10,500 past VaR")
    expect(row(page, "cleared", "us/main: loss past 99% VaR").first).to_contain_text("10,000")
    page.get_by_role("link", name="us/main", exact=True).first.click()
    expect(row(page, "limits", "Gross")).to_contain_text("raised until")
    page.get_by_role("link", name="Past days").click()
    expect(row(page, "days", MON)).to_contain_text(re.compile("−10,500.*Past VaR", re.S))
    page.get_by_role("link", name="why today's did").click()
    expect(page.locator(".trades tbody td:first-child")).to_have_text(["T1", "T2"])
    page.get_by_role("link", name="Audit").click()
    expect(row(page, "audit", "a new name")).to_contain_text("total west: added")
    trail = [(e["Who"], e["Action"], bool(e["Refused"])) for e in downloaded(page, "audit")][::-1]
    assert [line for line in trail if "@" not in line[0]] == [
        *(("ben", "acknowledge", False), ("ben", "comment", False), ("ana", "raise", True)),
        *(("ana", "request", False), ("ana", "approve", True), ("cy", "approve", False)),
        ("ana", "dismiss", False),
    ]
    assert "'=cutting it" in firm.other.get("/api/audit?format=csv")[1]
    events = firm.deployment.events()
    events.official()
    assert events.of("desk.applied", book="us")[0]["reason"] == "a new name"
