#!/usr/bin/env python3
"""Keeps one daemon restarting every kind of target, and follows its own memory, threads and open files.

Needs root, systemd, Docker, busybox-static, gunicorn, Node, and micromamba for Kubernetes and etcd.
"""

import argparse
import json
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
import urllib.request
from collections import Counter
from contextlib import ExitStack
from itertools import islice
from pathlib import Path

from history import EVENTS_OF_A_RUN, history
from kubernetes import create, deployment
from measure import ROOT, SERVICES, install_unit, judge, memory_mib, release_binary, show_load, systemctl, wait_until, write

TAG = f"rejuvd-soak-{os.urandom(4).hex()}"
ENGINE = "unix:///run/outer-docker.sock"
PARTS = 6
FLEET = "[fleet]\netcd = ['http://127.0.0.1:2379']\nname = 'soak'\nhost = '%s'\n"
DEFAULTS = "[defaults]\nestimator = 'fixed'\ninitial_age = '15s'\nmin_age = '1s'\nsample_every = '1s'\n"
HOOKS = "before = ['true']\nafter = ['true']\non_event = ['true']\n"
SHARED = "command = ['sleep', '1d']\nfleet = true"
TARGETS = {
    "unit": "unit = 'soaked'",
    "command": "command = ['sh', '-c', 'sleep 5; exit 1']",
    "probed": f"command = ['node', '{SERVICES}/service.js', '8001', 'leak']\n"
        "metrics_url = 'http://127.0.0.1:8001/metrics'\nhealth = { http = 'http://127.0.0.1:8001/', every = '1s' }",
    "attached": "pidfile = 'pid'\nstop_signal = 'TERM'\nrestart = ['sh', 'start']",
    "workers": f"command = ['/usr/bin/gunicorn', '--pythonpath', '{SERVICES}', '-w2', '-b127.0.0.1:8002', 'wsgi']\nworkers = true",
    "container": f"container = '{TAG}'\nengine = '{ENGINE}'",
    "workload": "workload = 'default/deployment/web-0'",
    "fleet": SHARED,
}


def docker(*words: str) -> None:
    subprocess.run(["docker", "--host", ENGINE, *words], check=True, stdout=subprocess.DEVNULL)


def start(stack: ExitStack, *argv: str | Path) -> int:
    process = stack.enter_context(subprocess.Popen(argv, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL))
    stack.callback(process.terminate)
    return process.pid


def start_targets(stack: ExitStack, binary: Path) -> None:
    install_unit("soaked", "ExecStart=/bin/sleep 1d")
    systemctl("start", "soaked")
    subprocess.run(["sh", write(Path("start"), "sleep 1d >/dev/null 2>&1 & echo $! > pid")], check=True)
    Path("image").mkdir()
    shutil.copy("/bin/busybox", "image")
    docker("import", shutil.make_archive("image", "tar", "image"), TAG)
    stack.callback(docker, "rmi", TAG)
    serves = "trap 'exit 0' TERM; /busybox sleep 9999 & wait"
    docker("run", "--detach", "--network=none", f"--name={TAG}", TAG, "/busybox", "sh", "-c", serves)
    stack.callback(docker, "rm", "--force", TAG)
    create(deployment(0))
    start(stack, "etcd")
    peer = write(Path("peer/rejuvd.toml"), f"state_dir = 'state'\n{FLEET % 'peer'}{DEFAULTS}[process.fleet]\n{SHARED}")
    start(stack, binary, "--config", peer, "run")


def follow(pid: int, program: list[str], seconds: float) -> list[float]:
    """The medians of a look each second. Meanwhile it is scraped, asked and reloaded."""
    looks = []
    for second in range(int(seconds)):
        time.sleep(1)
        looks.append([memory_mib([pid], "Anonymous"), *(len(os.listdir(f"/proc/{pid}/{it}")) for it in ("task", "fd"))])
        if second % 15 == 14:
            urllib.request.urlopen("http://127.0.0.1:9477/metrics").read()
            subprocess.run([*program, "reload" if second % 60 == 59 else "status"], check=True, stdout=subprocess.DEVNULL)
    return [statistics.median(column) for column in zip(*looks)]


def soak(stack: ExitStack, binary: Path, minutes: float, past_runs: int, fixture: Path | None) -> bool:
    start_targets(stack, binary)
    tables = "".join(f"[process.{name}]\n{keys}\n" for name, keys in TARGETS.items())
    head = "state_dir = 'state'\nmetrics_address = '127.0.0.1:9477'\nmax_parallel_restarts = 4\n"
    config = write(Path("rejuvd.toml"), head + FLEET % "soaked" + DEFAULTS + HOOKS + tables)
    # The windows are full from the start, so that filling them does not look like a leak.
    past = islice(history(list(TARGETS)), past_runs * EVENTS_OF_A_RUN * len(TARGETS))
    write(Path("state/events-00000001.jsonl"), b"".join(past).decode())
    program = [str(binary), "--config", str(config)]
    pid, parts = start(stack, *program, "run"), []
    for part in range(1, PARTS + 1):
        parts.append(follow(pid, program, minutes * 60 / PARTS))
        print("to minute {:g}: {:.2f} MiB, {:g} threads, {:g} open files".format(minutes * part / PARTS, *parts[-1]), flush=True)
    log = subprocess.check_output([*program, "log", "--json", "--since", f"{int(minutes) + 10}m"])
    counts = Counter((event["event"], event["process"]) for event in map(json.loads, log.splitlines()))
    for kind in "rejuvenated", "failed", "alarm":
        print(kind, {process: times for (event, process), times in counts.items() if event == kind})
    show_load()
    if fixture:
        keep(program, fixture)
    # The first part has the start in it.
    early, late = parts[1], parts[-1]
    return all([
        judge("targets that were not restarted", sum(not counts["rejuvenated", it] for it in TARGETS if it != "command"), 0),
        judge("alarms", sum(event == "alarm" for event, _ in counts), 0),
        judge("private memory, last part against second", late[0] / early[0], 1.1),
        judge("threads gained", late[1] - early[1], 0),
        judge("open files gained", late[2] - early[2], 0),
    ])


def keep(program: list[str], folder: Path) -> None:
    """A fixture: the state with its checkpoints, and what etcd holds."""
    # A daemon whose lock is taken away begins a new segment.
    Path("state/lock").unlink()
    wait_until("a segment", Path("state/events-00000002.jsonl").exists)
    subprocess.run([*program, "pause", "fleet", "--fleet"], check=True)
    shutil.copytree("state", folder, ignore=shutil.ignore_patterns("control", "lock"))
    (folder / "etcd.txt").write_bytes(subprocess.check_output(["etcdctl", "get", "--prefix", "rejuvd/"]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--binary", type=Path, help="a release build with the feature `kubernetes`")
    parser.add_argument("--minutes", type=float, default=60)
    parser.add_argument("--past-runs", type=int, default=1000, help="in the history of each target, at the start")
    parser.add_argument("--keep", type=Path, help="write a fixture of the stored formats into this folder")
    parser.add_argument("--inside", action="store_true", help=argparse.SUPPRESS)
    args = parser.parse_args()
    binary, fixture = release_binary(args.binary, "kubernetes"), args.keep and args.keep.resolve()
    if not args.inside:
        cluster = [str(ROOT / ".ci/with-kubernetes"), str(ROOT / "tests/kubernetes/kubelet.py"), "3"]
        # The daemon needs the processes of the one, and the network of the other.
        systemd = ["sh", "-c", '"$0" nsenter --net=/proc/self/fd/3 "$@" 3</proc/$$/ns/net', str(ROOT / ".ci/with-systemd")]
        os.execv(cluster[0], [*cluster, *systemd, sys.executable, *sys.argv, "--inside", "--binary", str(binary)])
    with ExitStack() as stack:
        os.chdir(stack.enter_context(tempfile.TemporaryDirectory()))
        sys.exit(not soak(stack, binary, args.minutes, args.past_runs, fixture))


if __name__ == "__main__":
    main()
