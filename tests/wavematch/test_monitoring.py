"""What a user sees of a running study: its status, its dashboard, and bars or log lines."""

import json
import os
import pty
import re
import shutil
import subprocess
import threading
import time
import urllib.request
from contextlib import suppress

import pytest

import wavematch
from wavematch.workflow import progress
from wavematch.workflow.progress import Progress

from .live_study import PATIENCE, RUNS, LiveStudy, eventually

BROWSER = shutil.which("chromium") or shutil.which("chromium-browser")
QUIET_BROWSER = (
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update", "--no-proxy-server"),
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
)
# Bokeh draws on a canvas, so this asks the page for the names that it is drawing.
DRAWN_NAMES = """
Object.values(Bokeh.index).length && JSON.stringify(Bokeh.documents
    .flatMap(page => [...page.all_models])
    .filter(model => model.type == "ColumnDataSource" && "name" in model.data)
    .flatMap(source => [...source.data.name]))
"""


class Terminal:
    """Collects what is written to a pseudo-terminal."""

    def __init__(self):
        self._ours, self.theirs = pty.openpty()
        self.written = b""
        self.reader = threading.Thread(target=self._read, daemon=True)
        self.reader.start()

    def _read(self):
        with suppress(OSError):
            while data := os.read(self._ours, 65536):
                self.written += data
        os.close(self._ours)

    def lines(self):
        """As they are left on the screen: a bar redraws by returning to the start of its line."""
        text = re.sub(r"\x1b\[[0-9;?]*[A-Za-z]", "", self.written.decode(errors="ignore"))
        return [line.rpartition("\r")[2] for line in text.split("\r\n")]


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    """A study on a terminal, held part of the way through its first runs, some of which fail."""
    with LiveStudy(tmp_path_factory.mktemp("running")) as study:
        (study.home / "broken").touch()
        study.hold(after_runs=RUNS - 8)
        study.terminal = Terminal()
        study.driver = study.start(
            *("--workers", 1, "--waves", 1),
            stderr=study.terminal.theirs,
            environment={"TERM": "xterm-256color", "COLUMNS": "80"},
        )
        os.close(study.terminal.theirs)
        study.wait_until_held(study.driver)
        yield study


def test_status_shows_progress_failures_and_time_left(running):
    def settled():
        status = wavematch.open_store(running.store).status()
        return status["failed_runs"] and status["progress"].get("done") == status["runs"]

    eventually(settled, running.driver)
    status = json.loads(running.command("status", running.store, "--json"))
    assert status["state"] == "running"
    assert 0 < status["failed_runs"] < status["runs"] == RUNS - status["pending_runs"] < RUNS
    assert status["progress"]["seconds_left"] > 0
    text = " ".join(running.command("status", running.store).split())
    assert re.search(rf"Wave 1 simulate: {status['runs']} of {RUNS} runs, about \d+ \w+ left", text)
    assert f"{status['failed_runs']} error: ZeroDivisionError: a is too small" in text


def evaluate(address, expression):
    """The value of JavaScript in a page, through the browser's debugging protocol."""
    from tornado.ioloop import IOLoop
    from tornado.websocket import websocket_connect

    async def ask():
        socket = await websocket_connect(address)
        call = {"id": 1, "method": "Runtime.evaluate", "params": {"expression": expression}}
        await socket.write_message(json.dumps(call))
        answer = json.loads(await socket.read_message())
        socket.close()
        return answer.get("result", {}).get("result", {}).get("value")

    loop = IOLoop(make_current=False)
    try:
        return loop.run_sync(ask, timeout=PATIENCE)
    finally:
        loop.close()


@pytest.mark.skipif(BROWSER is None, reason="Chromium is not installed")
def test_the_dashboard_names_tasks_by_wave_and_stage(running, tmp_path):
    link = re.search(r"Dashboard: (http://127\.0\.0\.1:\S+)", "\n".join(running.terminal.lines()))
    words = [BROWSER, *QUIET_BROWSER, *["--no-sandbox"] * (os.geteuid() == 0)]
    words += [f"--user-data-dir={tmp_path}", "--remote-debugging-port=0", link[1]]
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def page():
        with suppress(OSError, IndexError):
            port = (tmp_path / "DevToolsActivePort").read_text().split()[0]
            with direct.open(f"http://127.0.0.1:{port}/json") as answer:
                pages = [tab for tab in json.load(answer) if tab["url"] == link[1]]
            return pages[0]["webSocketDebuggerUrl"]

    def names():
        time.sleep(0.5)
        return json.loads(evaluate(address, DRAWN_NAMES) or "[]")

    with subprocess.Popen(words, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as browser:
        try:
            address = eventually(page)
            eventually(lambda: "wave_1_simulate" in names(), running.driver)
        finally:
            browser.terminate()


def test_a_terminal_is_left_with_one_finished_bar_a_stage(running):
    running.hold()
    assert "Stopped after" in running.ended(running.driver, 0)
    running.terminal.reader.join(PATIENCE)
    bars = [line for line in running.terminal.lines() if "━" in line]
    assert [bar.split()[2] for bar in bars] == ["design", "simulate", "emulate", "sample"]
    assert f"{RUNS}/{RUNS} runs" in bars[1]
    assert max(map(len, bars)) <= 80
    assert len({(bar.index("━"), bar.count("━")) for bar in bars}) == 1
    assert running.terminal.written.rfind(b"\x1b[?25h") > running.terminal.written.rfind(
        b"\x1b[?25l"
    )


def test_without_a_terminal_progress_is_plain_lines_that_thin_out(capsys, monkeypatch):
    clock = [0.0]
    for name in ("FORCE_COLOR", "TTY_COMPATIBLE"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr(progress, "monotonic", lambda: clock[0])
    with Progress().stage("Wave 3 simulate", 7200, "runs") as advance:
        for _ in range(7200):
            clock[0] += 1
            advance(1)
    lines = capsys.readouterr().err.split("\n")[:-1]
    assert lines[0] == "Wave 3 simulate: 10/7,200 runs, about 2.0 h left"
    assert lines[-1] == "Wave 3 simulate: 7,200/7,200 runs in 2.0 h"
    assert all(map(str.isprintable, lines))
    assert 20 < len(lines) < 80
