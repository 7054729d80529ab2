"""What can be checked of the image and the Kubernetes manifest without an engine."""

import os
import re
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import pytest
import typer
import yaml
from distributed.cli import dask_scheduler, dask_worker

import wavematch
from wavematch.cli.app import app
from wavematch.workflow.fingerprint import fingerprint

ROOT = Path(__file__).resolve().parents[2]
TORCH = re.search(r"^torch==([\d.]+)", (ROOT / "constraints.txt").read_text(), re.MULTILINE)[1]


def index_with(folder, version):
    """A package index on disk, whose torch is an empty wheel."""
    (folder / "torch").mkdir(parents=True)
    name, info = f"torch-{version}-py3-none-any.whl", f"torch-{version}.dist-info"
    with zipfile.ZipFile(folder / "torch" / name, "w") as wheel:
        wheel.writestr(
            f"{info}/METADATA", f"Metadata-Version: 2.1\nName: torch\nVersion: {version}"
        )
        wheel.writestr(f"{info}/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true")
        wheel.writestr(f"{info}/RECORD", "")
    (folder / "torch" / "index.html").write_text(f'<a href="{name}">{name}</a>')
    return folder.as_uri()


@pytest.mark.parametrize("given", [False, True], ids=["the default index", "TORCH_INDEX"])
def test_torch_is_the_cpu_build_or_the_build_fails_with_a_remedy(tmp_path, given):
    environment = {
        "PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]]),
        "PIP_CONFIG_FILE": os.devnull,
        "PIP_DISABLE_PIP_VERSION_CHECK": "1",
        "PIP_INDEX_URL": index_with(tmp_path / "default", TORCH),
        "PIP_TARGET": str(tmp_path / "installed"),
        "TORCH_INDEX": index_with(tmp_path / "cpu", f"{TORCH}+cpu") if given else "",
    }
    command = ["sh", "deploy/install-torch.sh"]
    done = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)
    installed = [path.name for path in tmp_path.glob("installed/*")]
    assert installed == [f"torch-{TORCH}+cpu.dist-info"] * given
    assert done.returncode == (0 if given else 1)
    assert ("Set the build argument TORCH_INDEX" in done.stderr) != given


def test_the_build_is_sent_all_that_it_needs_and_the_image_is_not_root():
    admitted = re.findall(r"^!(.+)", (ROOT / ".dockerignore").read_text(), re.MULTILINE)
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    dockerfile = (ROOT / "deploy" / "Dockerfile").read_text()
    copied = " ".join(re.findall(r"^COPY (\w.*) \S+$", dockerfile, re.MULTILINE)).split()
    packages = project["tool"]["setuptools"]["package-dir"].values()
    for needed in [*copied, *packages, project["project"]["readme"], "pyproject.toml"]:
        assert (ROOT / needed).exists()
        assert Path(needed).parts[0] in admitted
    assert re.findall(r"^USER (.+)", dockerfile.rpartition("\nFROM ")[2], re.MULTILINE) == ["1000"]


def manifest():
    documents = yaml.safe_load_all((ROOT / "deploy" / "kubernetes.yaml").read_text())
    return {document["kind"]: document for document in documents}


def test_each_pod_sees_the_same_simulator_in_a_config_map(tmp_path):
    copy = manifest()["Job"]["spec"]["template"]["spec"]["initContainers"][0]["command"]
    found = []
    for pod in (tmp_path / "first", tmp_path / "second"):
        for file in wavematch.init(pod / "source" / f"..{pod.name}").parent.iterdir():
            (pod / "source" / file.name).symlink_to(file)
        (pod / "study").mkdir()
        subprocess.run([word.replace(" /", " ./") for word in copy], cwd=pod, check=True)
        found.append(fingerprint(wavematch.load_study(pod / "study" / "study.toml").simulator))
    assert found[0] == found[1]


def test_the_kubernetes_manifest_agrees_with_itself_and_with_the_programs():
    found = manifest()
    name, cluster = found["DaskCluster"]["metadata"]["name"], found["DaskCluster"]["spec"]
    pod = found["Job"]["spec"]["template"]

    def parsed(command, spec):
        return command.make_context("", spec["containers"][0]["command"][2:]).params

    scheduler = parsed(dask_scheduler.main, cluster["scheduler"]["spec"])
    assert parsed(dask_worker.main, cluster["worker"]["spec"])["nthreads"] == 1
    driver = parsed(typer.main.get_command(app).commands["run"], pod["spec"])

    service = cluster["scheduler"]["service"]
    ports = {port["name"]: port["port"] for port in service["ports"]}
    assert service["type"] == "ClusterIP"
    assert service["selector"]["dask.org/cluster-name"] == name
    assert ports["tcp-comm"] == int(scheduler["port"])
    assert scheduler["dashboard_address"] == f":{ports['http-dashboard']}"
    assert driver["scheduler"] == f"tcp://{name}-scheduler:{ports['tcp-comm']}"

    mounts = {own["mountPath"]: own["name"] for own in pod["spec"]["containers"][0]["volumeMounts"]}
    volumes = {volume["name"]: volume for volume in pod["spec"]["volumes"]}
    claim = volumes[mounts[str(Path(driver["store"]).parent)]]["persistentVolumeClaim"]
    assert claim["claimName"] == found["PersistentVolumeClaim"]["metadata"]["name"]
    admitted = found["NetworkPolicy"]["spec"]["ingress"][0]["from"][0]["podSelector"]
    assert admitted["matchLabels"] == pod["metadata"]["labels"] == {"dask.org/cluster-name": name}
