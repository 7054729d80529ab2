"""Job scripts always, and a real SLURM on this one node where it is installed."""

import getpass
import os
import shutil
import socket
import subprocess
import time
from contextlib import ExitStack

import psutil
import pytest
from dask_jobqueue import PBSCluster, SLURMCluster

from wavematch.workflow import cluster_queue
from wavematch.workflow.cluster import open_cluster
from wavematch.workflow.cluster_settings import ClusterSettings
from wavematch.workflow.errors import InputError, WavematchError
from wavematch.workflow.runner import Runner
from wavematch.workflow.simulator_settings import SimulatorSettings

LOOPBACK = {"scheduler_options": {"host": "127.0.0.1", "dashboard": False}}
SLURM_CONF = """
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser={user}
SlurmdUser={user}
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}
SlurmdSpoolDir={folder}
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
SchedulerParameters=batch_sched_delay=0,sched_interval=1
MailProg=/bin/true
KillWait=2
NodeName={host} NodeAddr=127.0.0.1 CPUs=4 RealMemory=64000
PartitionName=short Nodes=ALL Default=YES State=UP
"""


@pytest.mark.parametrize(
    ("kind", "lines"),
    [
        (SLURMCluster, ["-p long", "-A lab", "--cpus-per-task=4", "--mem=8G", "-t 26:00:00"]),
        (PBSCluster, ["-q long", "-A lab", "-l select=1:ncpus=4:mem=8", "-l walltime=26:00:00"]),
    ],
)
def test_job_scripts(tmp_path, kind, lines):
    table = {
        "kind": kind.job_cls.config_name,
        **{"cores": 4, "memory": "8 GiB", "walltime": "1-02:00:00"},
        **{"queue": "long", "account": "lab"},
        "options": {"job_script_prologue": ["module load R"], "worker_extra_args": ["--mine"]},
    }
    options = cluster_queue.job_options(ClusterSettings.from_table(table, tmp_path))
    assert options.pop("scheduler_options") == {"dashboard_address": "127.0.0.1:8787"}
    script = kind.job_cls("tcp://127.0.0.1:1", name="job1", **options).job_script()
    mark = "#SBATCH" if kind is SLURMCluster else "#PBS"
    for line in lines:
        assert f"\n{mark} {line}" in script
    for part in ("\nmodule load R\n", "--nthreads 1", "--nworkers 4", "--mine", str(tmp_path)):
        assert part in script
    assert "--lifetime 93000s --lifetime-stagger 150s" in script


@pytest.mark.parametrize("walltime", [10, 60, 600, 3600, 7 * 86400])
def test_workers_retire_before_the_walltime_but_use_most_of_it(walltime):
    retire, stagger = cluster_queue.lifetime(walltime)
    assert walltime / 2 <= retire < retire + stagger < walltime


def test_a_machine_with_no_queue_gets_a_remedy(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    with (
        pytest.raises(InputError, match="needs qsub, which is not on PATH"),
        open_cluster(ClusterSettings(kind="pbs"), say=print),
    ):
        pass


def ask(*words):
    return subprocess.run(words, capture_output=True, text=True, timeout=60).stdout.split()


def within(seconds, condition):
    deadline = time.monotonic() + seconds
    while not (met := condition()) and time.monotonic() < deadline:
        time.sleep(0.1)
    return met


@pytest.fixture(scope="module")
def slurm(tmp_path_factory):
    path = os.pathsep.join([os.environ["PATH"], "/usr/sbin"])
    daemons = {name: shutil.which(name, path=path) for name in ("munged", "slurmctld", "slurmd")}
    if not all(daemons.values()) or shutil.which("sbatch") is None:
        pytest.skip("SLURM is not installed")
    with open("/etc/hosts") as hosts:  # SLURM listens on the address of the host's name
        host = socket.gethostname()
        if not any(line.startswith("127.0.0.1") and host in line.split() for line in hosts):
            pytest.skip("SLURM would not listen on loopback")
    folder = tmp_path_factory.mktemp("slurm")
    with socket.create_server(("127.0.0.1", 0)) as a, socket.create_server(("127.0.0.1", 0)) as b:
        ports = [a.getsockname()[1], b.getsockname()[1]]
    names = {"host": host.partition(".")[0], "user": getpass.getuser()}
    (folder / "slurm.conf").write_text(SLURM_CONF.format(folder=folder, ports=ports, **names))
    (folder / "munge.key").write_bytes(os.urandom(128))
    (folder / "munge.key").chmod(0o600)
    with ExitStack() as stack:
        stack.enter_context(pytest.MonkeyPatch.context()).setenv(
            "SLURM_CONF", str(folder / "slurm.conf")
        )

        def start(name, *words):
            log = stack.enter_context((folder / f"{name}.out").open("w"))
            process = subprocess.Popen([daemons[name], *words], stdout=log, stderr=log)
            stack.callback(process.wait)
            stack.callback(process.kill)
            return psutil.Process(process.pid)

        files = [f"--{part}-file={folder}/munge.{part}" for part in ("key", "pid", "seed")]
        start("munged", "--foreground", "--force", f"--socket={folder}/munge.socket", *files)
        within(10, (folder / "munge.socket").exists)
        servers = [start("slurmctld", "-D", "-i"), start("slurmd", "-D")]
        if not within(15, lambda: ask("sinfo", "-h", "-o", "%t") == ["idle"]):
            pytest.skip("SLURM cannot start here")
        assert {c.laddr.ip for server in servers for c in server.net_connections()} == {"127.0.0.1"}
        yield
        ask("scancel", "--name=wavematch")
        within(30, lambda: not ask("squeue", "-h"))


def settings_for(folder, **table):
    base = {"kind": "slurm", "dashboard": "127.0.0.1:0", "wait": 90, "options": LOOPBACK}
    return ClusterSettings.from_table({**base, **table}, folder)


def test_slurm_says_why_it_refuses_a_job(slurm, tmp_path):
    with (
        pytest.raises(InputError, match=r"(?s)refused a job.*invalid partition"),
        open_cluster(settings_for(tmp_path, queue="absent"), say=print),
    ):
        pass


def test_slurm_jobs_come_with_work_are_replaced_and_go_when_idle(slurm, tmp_path, monkeypatch):
    monkeypatch.setattr(cluster_queue, "_GONE_SECONDS", 1.5)
    # The first job signs a file, and its workers alone retire early, in the middle of a run.
    first = tmp_path / "first"
    retire = f"$( (set -C; echo $SLURM_JOB_ID > {first}) && echo 4 || echo 600)"

    def simulate(p, rng):
        job = int(os.environ["SLURM_JOB_ID"])
        time.sleep(999 * (p["x"] == 7 and int(first.read_text()) == job))
        return {"y": p["x"], "job": job}

    monkeypatch.setattr(cluster_queue, "lifetime", lambda walltime: (retire, 0))
    settings = settings_for(tmp_path, cores=2, maximum=2, queue="short", memory="2 GB")
    with open_cluster(settings, say=print) as cluster:
        runner = Runner(cluster, SimulatorSettings.from_table(simulate, tmp_path), ["x"], ["y"])
        runner.check()
        runs = sorted(
            (index, status, *row)
            for batch in runner.run([[x] for x in range(20)], range(20), range(20), label="sim")
            for index, status, row in zip(batch.index, batch.status, batch.outputs, strict=True)
        )
        assert [run[:3] for run in runs] == [(x, 1, x) for x in range(20)]
        assert runs[7][3] > int(first.read_text())
        monkeypatch.setattr(cluster_queue, "IDLE_SECONDS", 0.5)
        assert within(60, lambda: not ask("squeue", "-h", "-t", "PD,R"))


@pytest.mark.parametrize("failures", [1, 99], ids=["once", "always"])
def test_slurm_jobs_that_die_before_their_workers_connect(slurm, tmp_path, monkeypatch, failures):
    monkeypatch.setattr(cluster_queue, "_LOOK_SECONDS", 0)
    tries = tmp_path / "tries"
    prologue = [f"echo >> {tries}", f"[ $(wc -l < {tries}) -gt {failures} ] || exit 1"]
    settings = settings_for(tmp_path, options={**LOOPBACK, "job_script_prologue": prologue})
    with open_cluster(settings, say=print) as cluster:
        if failures == 1:
            assert cluster.map(abs, [-1], label="abs") == [1]
            assert tries.read_text().count("\n") == 2
        else:
            with pytest.raises(WavematchError, match=r"Jobs keep ending.*\.wavematch-jobs"):
                cluster.wait_for_workers()
