"""The manual's code runs, its links lead somewhere, and its reference is whole."""

import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import wavematch
from wavematch.workflow.analysis_settings import PosteriorSettings, ValidateSettings, VerifySettings
from wavematch.workflow.cluster_settings import ClusterSettings
from wavematch.workflow.simulator_settings import SimulatorSettings
from wavematch.workflow.wave_settings import WaveSettings

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def test_the_tutorial_runs_as_a_script(tmp_path):
    check = "assert result.score(draws.head(3))['ruled_out'].tolist() == [True, False, False]"
    (tmp_path / "tutorial.py").write_text("\n".join([*blocks("docs/tutorial.md", "python"), check]))
    done = subprocess.run([sys.executable, "tutorial.py"], cwd=tmp_path, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    yields = wavematch.open_store(tmp_path / "school.zarr").waves["yield"]
    assert yields.iloc[-1] > max(0.4, yields.iloc[0])
    assert "days_ill" in (tmp_path / "school.html").read_text()


def test_the_reference_names_every_key_and_its_example_is_a_study():
    text = (ROOT / "docs/study.md").read_text()
    for table in (WaveSettings, SimulatorSettings, ClusterSettings):
        assert [key for key in table.model_fields if f"`{key}`" not in text] == []
    pages = {"posterior": PosteriorSettings, "verify": VerifySettings, "validate": ValidateSettings}
    for page, table in pages.items():
        text = (ROOT / f"docs/{page}.md").read_text()
        assert [key for key in table.model_fields if f"`{key}`" not in text] == []
    keys = tomllib.loads(blocks("docs/study.md", "toml")[0]) | {"simulator": None}
    assert "admitted[14]" in wavematch.Study(**keys).targets


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_pages_and_headings(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text())
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
