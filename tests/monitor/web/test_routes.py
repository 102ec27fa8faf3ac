"""The HTTP routes, over a real socket."""

import asyncio
import json
from urllib.parse import quote

import aiohttp
import pytest
from pytest import approx

from monitor.demo.host import ReplayHost
from monitor.errors import InputError
from monitor.web.address import Address
from monitor.web.server import Routes, serving
from tests.desks import MON, closes, replay, tick, trade, write_desk
from tests.kafka import Metrics

PRICES = {"A": 100.0, "B": 50.0}
HOSTILE = 'x"} 1\\n<script>/{'


def ask(run, path, body=None, **headers):
    async def request():
        async with (
            serving(
                Routes(ReplayHost(run.setup.desk, run.books)), Address("127.0.0.1", 0)
            ) as address,
            aiohttp.ClientSession() as session,
        ):
            url = aiohttp.client.URL(f"http://{address}{path}", encoded=True)
            async with session.request(
                "GET" if body is None else "POST", url, data=body, headers=headers
            ) as response:
                return response.status, await response.text()

    return asyncio.run(request())


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    limits = 'limits = [{ measure = "gross", max = 2000 }]'
    desk = write_desk(tmp_path_factory.mktemp("desk"), PRICES, {"A": 10}, portfolio=limits)
    return replay(
        desk, [trade("t", MON, "09:00", "A", 2, 99), tick("A", MON, "10:00", 95)], close=False
    )


def test_the_metrics_of_an_open_day(run):
    metrics = Metrics(ask(run, "/metrics")[1])
    assert metrics.values("pnl", basis="hypothetical") == [approx(-50)]
    assert metrics.values("pnl", basis="actual") == [approx(-50 - 8)]
    assert metrics.values("limit_utilization_ratio", limit="gross") == [approx(12 * 95 / 2000)]
    assert metrics.values("var", basis="official") == [run.one("forecast")["var"]]
    assert metrics.values("breaches_open", kind="var_exceeded", severity="limit") == [1]
    assert metrics.values("breaches_total", kind="limit") == [0, 0]
    assert metrics.values("last_tick_timestamp_seconds") == [1_709_546_400]


def test_a_figure_that_is_not_known_is_absent(tmp_path):
    metrics = Metrics(ask(replay(write_desk(tmp_path, PRICES, {}), []), "/metrics")[1])
    assert metrics.values("backtest_observations") == [0]
    for name in ("last_tick_timestamp_seconds", "backtest_zone", "backtest_p_value"):
        assert not metrics.values(name)


def test_a_feed_adds_no_series(tmp_path):
    desk = write_desk(tmp_path, PRICES, {"A": 1})
    noise = [
        m
        for n in range(30)
        for m in (tick(f"X{n}", MON, "09:00", 1), trade(n, MON, "09:00", f"Y{n}", 1, 1))
    ]
    noise.append(trade("u", MON, "09:00", "A", 1, 1, portfolio="other"))
    quiet, noisy = (
        Metrics(ask(replay(desk, [*m, *closes(MON, **PRICES)]), "/metrics")[1]) for m in ([], noise)
    )
    assert [(s.name, s.labels) for s in noisy] == [(s.name, s.labels) for s in quiet]


def test_hostile_names_stay_text(tmp_path):
    desk = write_desk(tmp_path, PRICES, {"A": 1})
    desk.write_text(
        desk.read_text()
        .replace("books.b", f"books.'{HOSTILE}'")
        .replace("portfolios.p", f"portfolios.'{HOSTILE}'")
    )
    run = replay(desk, [])
    assert len(Metrics(ask(run, "/metrics")[1]).values("var", book=HOSTILE, portfolio=HOSTILE)) == 2
    assert json.loads(ask(run, f"/api/books/{quote(HOSTILE, safe='')}")[1])["book"] == HOSTILE


def test_what_if_answers_without_changing_the_book(run):
    before = run.status
    code, text = ask(
        run, "/api/books/b/what-if", json.dumps({"portfolio": "p", "trades": {"A": 12}})
    )
    answer = json.loads(text)
    assert code == 200 and answer["before"]["risk"][0]["var"] == run.risk("live")["var"]
    assert answer["after"]["risk"][0]["var"] == approx(2 * run.risk("live")["var"])
    assert answer["after"]["limits"][0]["utilization"] == approx(24 * 95 / 2000)
    assert run.status == before


@pytest.mark.parametrize(
    ("path", "body", "code", "said"),
    [
        ("/api/books/x", None, 404, "no book 'x'"),
        ("/api/books/b/what-if", "{", 400, "not valid JSON"),
        ("/api/books/b/what-if", "{}", 400, "send"),
        ("/api/books/b/what-if", '{"symbol": "AA", "quantity": 1}', 400, "did you mean 'A'"),
        ("/api/books/b/what-if", '{"symbol": "A", "quantity": "lots"}', 400, "must be a number"),
        ("/api/books/b/what-if", '{"portfolio": "q", "trades": {}}', 400, "no portfolio 'q'"),
        ("/api/books/b/what-if", "[" * 200_000, 400, "nested deeper"),
        ("/api/books/b/what-if", " " * 300_000, 413, "bytes at most"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_bad_request_says_why(run, path, body, code, said):
    status, text = ask(run, path, body)
    assert status == code and said in json.loads(text)["error"]


@pytest.mark.parametrize("path", ["/table/", "/router/", "/graph/", "/assignment/"])
def test_none_of_fausts_routes_is_served(run, path):
    assert ask(run, path)[0] == 404


def test_a_bearer_token_guards_all_but_the_probes(run, monkeypatch):
    monkeypatch.setenv("TAILWATCH_HTTP_TOKEN", "s3cret")
    for path, body in (
        ("/metrics", None),
        ("/api/books", None),
        ("/api/books/b", None),
        ("/api/books/b/what-if", '{"trades": {}}'),
    ):
        assert (
            ask(run, path, body)[0] == ask(run, path, body, Authorization="Bearer s3cre")[0] == 401
        )
        assert ask(run, path, body, Authorization="Bearer s3cret")[0] == 200
    assert ask(run, "/healthz")[0] == ask(run, "/readyz")[0] == 200


def test_addresses():
    assert Address.parse("7000") == Address.parse(":7000") == ("127.0.0.1", 7000)
    assert Address.parse("[::1]:80") == ("::1", 80)
    with pytest.raises(InputError, match="HOST:PORT"):
        Address.parse("localhost")
