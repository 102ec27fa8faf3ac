"""Raises and acknowledgements, from Kafka and from the console."""

import json

import pytest

from streams.pacing import Recorded
from tests.desks import MON, TUE, at, message, replay, status_of, tick, write_desk
from tests.kafka import http
from tests.monitor.web.served import Site

RULES = 'raise = { at_most = "150%", longest = "5d", approval = false }'
USERS = '[access]\nusers = { ana = "risk", cy = "risk", ben = "trader" }\nheader = "X-User"\n'
LIMIT, INCIDENT = 'limits = [{ measure = "loss", max = 4000 }]', f"p/loss/{MON}/1"
CRASH = [tick("A", MON, "10:00", 95)]


def desk_with(folder, top=""):
    return write_desk(folder, {"A": 100.0}, {"A": 1000}, portfolio=LIMIT, top=top)


def answer(clock="10:05", **more):
    return message(MON, clock, incident=INCIDENT, by="ana", reason="hedging", **more)


@pytest.fixture
def act():
    """Serves a run, and gives a function that acts on it as someone."""
    site = Site()

    def serve(run):
        site.show(run)
        site.start()

        def post(user, action, /, headers=None, **fields):
            body, named = json.dumps(fields).encode(), {"X-User": user, **(headers or {})}
            code, text = http(f"{site.url}api/books/b/{action}", body, named)
            return code, json.loads(text)

        return post

    yield serve
    site.close()


def limit_of(run):
    return status_of(run.books["b"])["portfolios"]["p"]["limits"][0]["max"]


def test_an_acknowledgement_covers_its_size_and_no_more(tmp_path):
    moves = [tick("A", MON, "10:10", 94), tick("A", MON, "10:20", 93)]
    desk = desk_with(tmp_path)
    assert not replay(desk, [*CRASH, answer(), moves[0]], close=False).of("breach.escalated")
    run = replay(desk, [*CRASH, answer(), *moves], close=False)
    again = run.one("breach.escalated")
    assert (again["value"], again["acknowledged"]) == (7000, False)
    # The first one, delivered again, was not given for this size.
    list(run.replay.run([Recorded(None, False, None, json.dumps(answer()).encode(), (0, 1))]))
    assert not any(each["acknowledged"] for each in run.portfolio["incidents"])


@pytest.mark.parametrize(
    ("more", "said"),
    [
        ({"max": 6001, "until": at(TUE)}, "150%"),
        ({"max": 5500, "until": at("2024-03-11")}, "at most"),
    ],
)
def test_a_raise_by_kafka_is_capped_too(tmp_path, more, said):
    run = replay(desk_with(tmp_path, USERS + RULES), [*CRASH, answer(**more)], close=False)
    assert said in run.rejections[0].reason and limit_of(run) == 4000


def test_a_raise_by_kafka_waits_for_a_verified_approval(tmp_path, act):
    twice = [
        answer(max=6000, until=at(TUE)),
        answer("10:06", max=6000, until=at(TUE)) | {"by": "cy"},
    ]
    run = replay(
        desk_with(tmp_path, USERS + RULES.replace("false", "true")), [*CRASH, *twice], close=False
    )
    request, post = run.of("limit.requested")[0]["request"], act(run)
    assert limit_of(run) == 4000
    assert [post(user, "approve", request=request)[0] for user in ("ben", "ana")] == [403, 409]
    assert post("cy", "approve", request=request)[0] == 200 and limit_of(run) == 6000


def test_a_limit_is_raised_before_it_is_breached_and_never_lowered(tmp_path, act):
    run = replay(desk_with(tmp_path, USERS), [tick("A", MON, "10:00", 100)], close=False)
    post, usual = act(run), {"limit": "loss", "reason": "an auction", "for": "2h"}
    assert post("ben", "raise", max=9000, **usual)[1]["outcome"] == "awaits approval"
    assert post("ana", "raise", max=7000, **usual)[1]["outcome"] == "done"
    assert [post("ana", "raise", max=size, **usual)[0] for size in (3000, 5000)] == [409, 409]
    assert post("ana", "raise", max=5000, **usual | {"for": "4h"})[0] == 200
    assert limit_of(run) == 7000
    run.books["b"].limits.judge(run.books["b"].state.market.today.now + 3 * 3600, set())
    assert limit_of(run) == 5000


@pytest.mark.parametrize(
    ("top", "headers", "fields", "code"),
    [
        ("", {}, {}, 403),
        (USERS + 'proxies = "10.0.0.0/8"', {}, {}, 401),
        (USERS, {"X-User": "eve"}, {}, 403),
        (USERS, {"Sec-Fetch-Site": "same-site"}, {}, 403),
        (USERS, {"Origin": "null"}, {}, 403),
        (USERS, {}, {"reason": ""}, 400),
        (USERS, {}, {"max": 9000}, 400),
        (USERS, {}, {"casue": "data"}, 400),
        (USERS, {}, {"incident": "none"}, 409),
        (USERS, {}, {"by": "cy"}, 200),
    ],
)
def test_who_may_acknowledge(tmp_path, act, top, headers, fields, code):
    run = replay(desk_with(tmp_path, top), CRASH, close=False)
    sent = {"incident": INCIDENT, "reason": "seen"} | fields
    assert act(run)("ana", "acknowledge", headers, **sent)[0] == code
    (incident,) = (each for each in run.portfolio["incidents"] if each["incident"] == INCIDENT)
    assert incident.get("by") == ("ana" if code == 200 else None)


def test_an_acknowledgement_can_ask_for_a_raise_which_is_approved_by_its_incident(tmp_path, act):
    run = replay(desk_with(tmp_path, USERS), CRASH, close=False)
    post = act(run)
    asked = post("ben", "acknowledge", incident=INCIDENT, reason="a block", max=5100, until=at(TUE))
    assert (asked[1]["outcome"], limit_of(run)) == ("awaits approval", 4000)
    assert post("ana", "approve", incident=INCIDENT)[0] == 200 and limit_of(run) == 5100
    (incident,) = (each for each in run.portfolio["incidents"] if each["incident"] == INCIDENT)
    assert (incident["severity"], incident["by"], incident["clears_at"]) == ("warning", "ben", 4845)
