"""The manual's commands and examples, run as written in a folder that holds the demo's files.

A block marked `sh` is run, and one marked `sh kafka` is run with a broker. One whose mark ends in a
file's name is saved as that file. Other marks are for the checks below.
"""

import os
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest

from monitor.desk.load import load_desk
from tests.desks import MON, closes, history, replay
from tests.support import ROOT, TAILWATCH, tailwatch

PAGES = sorted([ROOT / "README.md", *(ROOT / "docs").glob("*.md")])


def blocks(page):
    found = re.findall(r"^```(.*)\n((?:.*\n)*?)```$", page.read_text(), re.MULTILINE)
    return [(mark.split(), text) for mark, text in found]


def marked(*mark):
    return [text for page in PAGES for words, text in blocks(page) if words == list(mark)]


def shell(script, folder, **variables):
    path = f"{Path(TAILWATCH).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        ["bash", "-ec", script],
        cwd=folder,
        env=os.environ | {"PATH": path, **variables},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0 and "Traceback" not in done.stderr, f"{script}\n{done.stderr}"
    return done


def follow(page, folder):
    for words, text in blocks(page):
        if len(words) == 2 and "." in words[1]:
            (folder / words[1]).write_text(text)
        elif words == ["sh"]:
            assert "rejected" not in shell(text, folder).stderr


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    tailwatch("demo", "--write", folder)
    return folder


@pytest.fixture
def folder(demo, tmp_path):
    return shutil.copytree(demo, tmp_path / "desk")


@pytest.mark.parametrize(
    "page",
    # The README's commands are the ones that run these tests, and the first page is run below.
    [
        p
        for p in PAGES
        if p.stem not in ("README", "getting-started") and any(w == ["sh"] for w, _ in blocks(p))
    ],
    ids=lambda page: page.stem,
)
def test_a_pages_commands_run(page, folder):
    follow(page, folder)


def test_from_prices_to_a_running_desk(folder, deployment):
    follow(ROOT / "docs/getting-started.md", folder)
    desk = folder / "my-desk.toml"
    desk.write_text(deployment.toml + desk.read_text())
    start, *others = sorted(marked("sh", "kafka"), key=lambda text: "tailwatch run" not in text)
    run, feed = start.splitlines()
    assert shlex.split(run) == ["tailwatch", "run", desk.name, "--clock", "event", "&"]
    worker = deployment.start(desk)
    shell(feed, folder)
    worker.reaches("2008-01-15", "equities")
    assert worker.status("equities")["portfolios"]["main"]["positions"] == {
        "NASDAQ": -200,
        "SP500": 500,
    }
    worker.until(lambda: deployment.records("checkpoints"))
    assert len(others) >= 2
    for script in others:
        assert (
            '"error"'
            not in shell(script.replace("http://127.0.0.1:6066", worker.url), folder).stdout
        )


def test_the_example_desk_runs(tmp_path):
    (text,) = marked("toml", "desk")
    prices = {"ES": 5000.0, "WTI": 80.0, "VOD": 70.0, "GBPUSD": 1.25}
    (tmp_path / "desk.toml").write_text(text)
    (tmp_path / "history.csv").write_text(history(prices))
    assert len(replay(tmp_path / "desk.toml", closes(MON, **prices)).of("result")) == 3 * 2


def test_the_example_derivatives_run(tmp_path):
    (text,) = marked("toml", "derivatives")
    rates = dict.fromkeys(("2Y", "5Y", "10Y", "SOFR"), 4.0)
    prices = {"SPX": 4000.0, "VIX": 20.0, "WTI": 80.0, "GBPUSD": 1.25, **rates}
    (tmp_path / "desk.toml").write_text(text)
    (tmp_path / "history.csv").write_text(history(prices, days=110))
    warnings = tailwatch("risk", "--desk", tmp_path / "desk.toml").stderr.splitlines()
    assert all("fewer than the window" in line or "compiling" in line for line in warnings)


@pytest.mark.parametrize(
    "text",
    marked("toml", "feed") + marked("toml", "kafka") + marked("toml", "trades"),
    ids=lambda text: text[:30],
)
def test_the_example_tables_load(tmp_path, text):
    (tmp_path / "desk.toml").write_text(text + '[books.b]\nhistory = "x"\n[books.b.portfolios.p]\n')
    desk = load_desk(tmp_path / "desk.toml")
    assert desk.feed is not None or desk.kafka.tls or desk.trades


def test_the_example_messages_are_accepted(folder):
    lines = marked("json", "ticks") + marked("json", "positions")
    assert len(lines) == 4
    (folder / "examples.jsonl").write_text("".join(lines))
    done = tailwatch("replay", folder / "desk.toml", folder / "examples.jsonl")
    assert "rejected" not in done.stderr and "tailwatch.data.corrected" in done.stdout


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)(?:#([^)]*))?\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
