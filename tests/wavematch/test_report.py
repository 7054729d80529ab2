"""The page and its figures, from tiny real studies that the tests share."""

import base64
import io
import os
import re
import shutil
import subprocess
import sys
from html.parser import HTMLParser
from inspect import signature

import numpy as np
import pytest
from PIL import Image

import wavematch
from wavematch import InputError, Study, figures
from wavematch.reporting.findings import findings
from wavematch.reporting.projection import project
from wavematch.reporting.view import View
from wavematch.simulators.protocol import Status
from wavematch.workflow.store import driving, stage_name

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")

OF_WAVES = [n for n in figures.__all__ if "result" in signature(getattr(figures, n)).parameters]
ODD, RATE, LONG, SUM = "$x^$ <b>β", "_感染", "inert_" * 30, "$\\sum{$ <i>"
REASON = "no <script>good</script> & $x^$"
SMALL = {"points": 20, "validation_points": 6, "replicates": 4}


@pytest.fixture(scope="module")
def result(client, tmp_path_factory):
    odd, rate, long, total, reason = ODD, RATE, LONG, SUM, REASON

    def simulate(parameters, rng):
        if parameters[long] > 0.85:
            raise ValueError(reason)
        mean = parameters[odd] + np.log10(parameters[rate]) / 3
        return {total: mean + 0.02 * rng.normal(), "I": mean + np.arange(50) + rng.normal(size=50)}

    study = Study(
        simulator=simulate,
        parameters={ODD: (0, 1), RATE: {"min": 1e-3, "max": 1, "scale": "log"}, LONG: (0, 1)},
        targets={SUM: {"value": 0, "sd": 0.03}, "I[10]": {"value": 10, "sd": 1}},
        waves={"max": 2, **SMALL},
    )
    store = tmp_path_factory.mktemp("report") / "<u>store.zarr"
    return wavematch.run(study, store, client=client, progress=False)


def run_line(client, folder, value):
    study = Study(
        simulator=lambda parameters, rng: {"y": parameters["x"]},
        parameters={"x": (1000, 1010)},
        targets={"y": {"value": value, "sd": 0.0015}},
        waves={"max": 1, **SMALL, "replicates": 1},
    )
    return wavematch.run(study, folder / "store.zarr", client=client, progress=False)


@pytest.fixture(scope="module")
def narrow(client, tmp_path_factory):
    return run_line(client, tmp_path_factory.mktemp("narrow"), 1004)


@pytest.fixture(scope="module")
def path(result, tmp_path_factory):
    return wavematch.report(result, tmp_path_factory.mktemp("page") / "report.html")


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(source if isinstance(source, str) else source.read_text("utf-8"))
        self.images = [attributes for tag, attributes in self.tags if tag == "img"]

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.text += data


def cut_short(result, folder, waves):
    """A copy as a driver leaves it when killed halfway through the runs after `waves` waves."""
    shutil.copytree(result._store.path, folder / "store.zarr")
    with driving(folder / "store.zarr") as store:
        runs, committed = stage_name(waves + 1, "runs"), store.attributes["committed"]
        store.update(committed=committed[: committed.index(runs) + 1], stop=None)
    table = View(store.path).history.runs(waves + 1)
    rows = np.arange(len(table.status) // 2, len(table.status))
    table._put("status", rows, np.full(len(rows), Status.PENDING))
    return store.path


def test_the_page_needs_nothing_else(path):
    page = Page(path)
    assert len(page.images) == len(OF_WAVES) + 1  # influence appears for two waves
    for image in page.images:
        picture = Image.open(io.BytesIO(base64.b64decode(image["src"].split(",")[1])))
        assert picture.size == (int(image["width"]), int(image["height"]))
        assert len(picture.getcolors()) > 10
        assert len(image["alt"]) > 20
    ids = {f"#{attributes['id']}" for _, attributes in page.tags if "id" in attributes}
    links = [value for _, own in page.tags for key, value in own.items() if key in ("src", "href")]
    assert all(link.startswith("data:") or link in ids for link in links)
    assert path.stat().st_size < 1_500_000


def test_names_and_reasons_stay_text(path):
    page = Page(path)
    assert not {tag for tag, _ in page.tags} & {"script", "b", "i", "u"}
    for text in (ODD, RATE, LONG, SUM, REASON, "<u>store.zarr"):
        assert text in page.text


def test_findings_tell_what_the_study_found(result):
    told = {finding.title: " ".join(finding.lines) for finding in findings(View(result))}
    constraints = told["Which parameters the data constrain"]
    assert f"{ODD} and {RATE} are tied: where one is higher, the other is lower" in constraints
    assert f"Hardly constrained, if at all: {LONG}." in constraints
    assert "limit of 2 waves" in told["Why it stopped"]
    runs = result.runs()
    assert f"{(runs.status != 'ok').sum()} of {len(runs)} runs failed" in told["What to distrust"]


def test_findings_name_weak_emulators(result):
    view = View(result)
    view.status["waves"][0].update(widened=[SUM], left_out=[], wrongly_ruled_out=0)
    view.status["waves"][1].update(widened=[SUM], left_out=["I[10]"], wrongly_ruled_out=2)
    doubts = " ".join(findings(view)[-1].lines)
    assert f"rule out less: {SUM} (waves 1 and 2)" in doubts
    assert "left out of a wave: I[10] (wave 2)" in doubts
    assert "wrongly ruled out 2 of" in doubts


@pytest.mark.skipif(not shutil.which("chromium"), reason="chromium is not on PATH")
def test_chromium_shows_every_picture_within_the_window(path, tmp_path):
    probe = """<script>onload = () => {
        const shown = [...document.images].filter(i => i.naturalWidth > 0 && i.height > 50);
        const root = document.documentElement;
        document.title = `shown ${shown.length}, overflow ${root.scrollWidth - root.clientWidth}`;
    }</script></body>"""
    # The page's own policy forbids scripts, so the copy allows the one that measures it.
    source = path.read_text("utf-8").replace("'none';", "'none'; script-src 'unsafe-inline';", 1)
    copy = tmp_path / "probe.html"
    copy.write_text(source.replace("</body>", probe), "utf-8")
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-sync"
    flags += " --disable-background-networking --disable-component-update --window-size=600,900"
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags += " --no-sandbox"
    command = ["chromium", *flags.split(), f"--user-data-dir={tmp_path / 'profile'}", "--dump-dom"]
    done = subprocess.run(
        [*command, copy.as_uri()], capture_output=True, encoding="utf-8", timeout=180, check=True
    )
    assert f"<title>shown {len(Page(path).images)}, overflow 0</title>" in done.stdout
    assert REASON in Page(done.stdout).text


def test_the_command_needs_no_pyplot_torch_or_dask(narrow, tmp_path):
    script = (
        "import sys\nfrom wavematch.cli import main\ntry:\n    main()\nfinally:\n"
        "    print({'matplotlib.pyplot', 'torch', 'distributed'} & set(sys.modules))"
    )
    out = tmp_path / "page.html"
    command = [sys.executable, "-c", script, "report", narrow._store.path, "--out", out]
    done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
    assert (done.returncode, done.stdout, done.stderr) == (0, "set()\n", f"Wrote {out}\n")
    text = Page(out).text
    assert re.search(r"Strongly constrained: x \(1003\.99\d+ to 1004\.00\d+\)", text)
    assert "Mean against variance" not in text
    assert "Failed runs" not in text


def test_no_match_is_explained(client, tmp_path):
    empty = run_line(client, tmp_path, 1020)
    text = Page(wavematch.report(empty, tmp_path / "page.html")).text
    assert "y is out of reach" in text
    assert all(line in text for line in empty.status()["no_match"]["explanation"])
    with pytest.raises(InputError, match="region is empty"):
        figures.ranges(empty)


def test_a_study_with_no_complete_wave_shows_its_runs(result, tmp_path):
    store = cut_short(result, tmp_path, 0)
    with driving(store):
        text = Page(wavematch.report(store, tmp_path / "page.html")).text
    assert "No wave is complete" in text
    assert "Running, with 52 runs" in text
    assert "Runs against targets" in text
    with pytest.raises(InputError, match="No wave is complete yet"):
        figures.region(store)


def test_a_half_run_wave_is_drawn_and_flagged(result, tmp_path):
    store = cut_short(result, tmp_path, 1)
    assert "not finished" in findings(View(store))[-1].lines[0]
    dots = figures.outputs(store).axes[0].lines[1].get_xdata()
    runs = wavematch.open_store(store).runs()
    assert (dots.round() == 2).sum() == ((runs.wave == 2) & (runs.status == "ok")).sum() > 0


@pytest.mark.parametrize(
    ("out", "message"),
    [("missing/page.html", "does not exist"), (".", "is a folder"), ("page.pdf", "with .html")],
)
def test_a_bad_destination_is_refused(narrow, tmp_path, out, message):
    with pytest.raises(InputError, match=message):
        wavematch.report(narrow, tmp_path / out)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", OF_WAVES)
def test_each_figure_takes_a_path_and_belongs_to_no_window(result, name):
    figure = getattr(figures, name)(str(result._store.path))
    assert any(axes.has_data() for axes in figure.axes)
    assert figure.canvas.manager is None


def test_options_choose_what_is_drawn(result):
    pair = figures.region(result, parameters=[RATE, ODD], wave=1)
    assert (pair.axes[0].get_xscale(), pair.axes[0].get_ylabel()) == ("log", ODD)
    assert pair._repr_png_().startswith(b"\x89PNG")
    assert [axes.get_title() for axes in figures.outputs(result, targets=SUM).axes] == [SUM]


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("outputs", {"targets": ["I[1]"]}, r"Did you mean 'I\[10\]'"),
        ("region", {"parameters": []}, "from 1 to 12 names"),
        ("region", {"wave": 3}, "from 1 to 2"),
        ("influence", {"wave": 0}, "at least 1"),
        ("series", {"outputs": "S"}, "Choose from: I"),
    ],
)
def test_bad_options_are_refused(result, name, options, message):
    with pytest.raises(InputError, match=message):
        getattr(figures, name)(result, **options)


def test_a_narrow_region_fills_its_axis(narrow):
    axes = figures.region(narrow).axes[0]
    low, high = axes.get_xlim()
    left = narrow.ranges.iloc[0]
    assert low < left["min"] < left["max"] < high < low + 2 * (left["max"] - left["min"])
    ticks = [float(text.get_text()) for text in axes.get_xticklabels()]
    assert len(ticks) >= 2
    assert ticks == pytest.approx(axes.get_xticks(), abs=1e-9)
    assert figures.region(narrow, zoom=False).axes[0].get_xlim() == (1000, 1010)


def test_mean_and_variance_are_those_of_the_runs(result):
    runs = result.runs().query("wave == 2 and status == 'ok'").groupby("point")[SUM]
    dots = figures.mean_variance(result).axes[0].lines[-1]
    assert dots.get_xydata() == pytest.approx(runs.agg(["mean", "var"]).to_numpy())


def test_large_waves_are_sampled_and_say_so(result, monkeypatch):
    monkeypatch.setattr("wavematch.reporting.view.MOST_REPLICATES", 2)
    counts = result.runs().query("status == 'ok'").groupby(["wave", "point"]).size()
    note = figures.mean_variance(result).get_supxlabel()
    assert f"sample of {counts.clip(upper=2).sum()} of {counts.sum()} runs" in note
    assert np.bincount(View(result).runs(1, [SUM], points=5).point).tolist() == [2] * 5


@pytest.mark.parametrize("work", [0, 300_000], ids=["from walkers", "from fresh points"])
def test_projections_agree_with_brute_force(result, monkeypatch, work):
    monkeypatch.setattr("wavematch.reporting.projection.WORK", work)
    view = View(result)
    (found,) = project(view, [(0, 1)], 2, zoom=False)
    x = np.random.default_rng(1).random((100_000, 3))
    score, ruled_out = view.history.region(2).score(x)
    cell = tuple(np.digitize(x[:, i], found.edges[i]) - 1 for i in (0, 1))
    tried, kept = np.zeros((2, *found.depth.shape))
    least = np.full(tried.shape, np.inf)
    np.add.at(tried, cell, 1)
    np.add.at(kept, cell, ~ruled_out)
    np.minimum.at(least, cell, score)
    depth = np.nan_to_num(found.depth)
    assert depth.mean() == pytest.approx((~ruled_out).mean(), rel=0.15)
    assert np.corrcoef(depth.ravel(), (kept / tried).ravel())[0, 1] > 0.95
    assert ((found.implausibility <= 3) == (least <= 3)).mean() > 0.95
