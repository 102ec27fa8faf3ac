"""The faults. Each runs on a thread of its own, and has ended when it returns."""

import json
import signal
import time
from functools import partial

from tests.kafka import eventually
from tests.producers import CODECS, Sender, delete_topic, make_topic
from tests.soak.desk import EDITS, wire


def lasting(rng):
    """Mostly brief, and sometimes for longer than the oracle's window."""
    return rng.uniform(11, 14) if rng.random() < 0.2 else rng.uniform(0.2, 4)


def unusable_tick(soak, rng):
    symbol = rng.choice("ABC")
    tick = {"symbol": symbol, "time": time.time(), "price": 4.9e-324}
    spoiled = [tick, tick | {"price": "n/a"}, tick | {"time": time.time() + 90, "price": 1}]
    batch = json.dumps([{"symbol": symbol}] * 5000).encode()
    soak.desk.send("ticks", rng.choice([*spoiled, batch, b"\xff{"]), symbol)


def rejected_trade(soak, rng):
    with soak.desk.lock:
        trade = soak.desk.trade()
        spoiled = {"quantity": "50,000"}, {"time": trade["time"] + 90}, {"portfolio": "nowhere"}
        soak.desk.publish(trade, rng.choice(spoiled))
    time.sleep(lasting(rng))


def garbage(soak, rng):
    cut_short = json.dumps(soak.desk.trade(real=False)).encode()[:60]
    soak.desk.send("positions", rng.choice([cut_short, b"[]", b"\x00\x01"]))


def duplicate(soak, rng):
    with soak.desk.lock:
        trades = [s.what for s in soak.desk.messages[-20:] if s.known < time.time()]
        for message in rng.sample(trades, min(len(trades), 2)):
            soak.desk.send("positions", wire(message))


def transaction(topic, commit, soak, rng):
    """One that is aborted holds what never was. Topics aren't made again under it."""
    desk = soak.desk
    with soak.turns[topic]:
        sender = Sender(desk.brokers, rng.choice(CODECS), transactional=True)
        with desk.lock:
            if topic == "ticks":
                symbol = rng.choice("ABC")
                price = desk.ticks[symbol][-1].what[1] * 1.05
                desk.send(
                    topic, {"symbol": symbol, "time": time.time(), "price": price}, None, sender
                )
            elif commit:
                sent = desk.publish(desk.trade(), sender=sender)
            else:
                desk.send(topic, desk.trade(real=False), None, sender)
        time.sleep(lasting(rng))
        sender.end(commit=commit)
        if commit:
            sent.known = time.time()


def network(how, soak, rng):
    proxy = soak.cluster.proxy
    with soak.turns["network"]:
        if how == "reset":
            return proxy.reset()
        proxy.delay, proxy.cut = (rng.uniform(0.1, 1.5), False) if how == "delay" else (0, True)
        time.sleep(lasting(rng))
        proxy.delay, proxy.cut = 0, False


def pause_worker(soak, rng):
    with soak.turns[number := rng.randrange(2)]:
        soak.workers[number].process.send_signal(signal.SIGSTOP)
        time.sleep(lasting(rng))
        soak.workers[number].process.send_signal(signal.SIGCONT)


def restart(soak, number, how):
    with soak.turns[number]:
        soak.workers[number].stop(how)
        soak.start_worker(number)
        soak.workers[number].until(lambda: soak.workers[number].get("/healthz")[0])


def kill_worker(soak, rng):
    restart(soak, rng.randrange(2), signal.SIGKILL)


def edit_desk(soak, rng):
    """A rolling restart, so that for a while the workers have different files."""
    with soak.turns["desk"]:
        if rng:
            soak.edit = rng.choice([edit for edit in EDITS if edit != soak.edit])
        for number in (0, 1):
            restart(soak, number, signal.SIGTERM)
            time.sleep(2 * (number == 0))


def apply_edit(soak, rng):
    """With no restart. Under other faults it may have to be run again."""
    with soak.turns["desk"]:
        soak.edit = rng.choice([edit for edit in (*EDITS, "a total") if edit != soak.edit])
        eventually(soak.apply, 300)


def kill_leader(soak, rng):
    cluster = soak.cluster
    with soak.turns["brokers"]:
        topic = rng.choice(("ticks", "positions", "frames", "checkpoints"))
        node = cluster.leader(f"{soak.desk.prefix}.{topic}")
        cluster.brokers[node].stop()
        time.sleep(rng.uniform(0, 5))
        cluster.start_broker(node)
        cluster.wait_until_whole()


def make_again(topic, soak, rng):
    desk = soak.desk
    name, partitions = f"{desk.prefix}.{topic}", {"positions": 1, "frames": 3}.get(topic)
    with soak.turns["brokers"], soak.turns[topic], desk.lock:
        delete_topic(desk.brokers, name)
        make_topic(desk.brokers, name, partitions or rng.randint(1, 4), 3)
        desk.reconnect()
        # The new log soon has as many offsets as the old one had.
        for _ in range(20 * (topic == "positions")):
            desk.publish(desk.trade())


FAULTS = {
    "unusable tick": (unusable_tick, 12),
    "rejected trade": (rejected_trade, 12),
    "garbage": (garbage, 4),
    "duplicate": (duplicate, 8),
    "correction": (lambda soak, rng: soak.desk.correct(), 14),
    "transaction hangs and commits": (partial(transaction, "positions", True), 6),
    "transaction of trades aborts": (partial(transaction, "positions", False), 5),
    "transaction of ticks aborts": (partial(transaction, "ticks", False), 6),
    "network delayed": (partial(network, "delay"), 6),
    "network cut": (partial(network, "cut"), 5),
    "connections reset": (partial(network, "reset"), 5),
    "worker paused": (pause_worker, 4),
    "worker killed": (kill_worker, 2),
    "desk edit": (edit_desk, 2),
    "edit applied": (apply_edit, 4),
    "leader killed": (kill_leader, 2),
    "positions made again": (partial(make_again, "positions"), 3),
    "ticks made again": (partial(make_again, "ticks"), 2),
    "frames made again": (partial(make_again, "frames"), 2),
}
"""Each with its weight in the draw."""
