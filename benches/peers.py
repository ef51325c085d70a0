#!/usr/bin/env python3
"""Runs rejuvd beside other supervisors, each with 100 sleeping services. Needs root.

Each has its own folder, and its own process and network namespaces, which end with it.
"""

import argparse
import json
import os
import select
import shutil
import signal
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from measure import (
    IDLE_SECONDS, ROOT, SETTLE_SECONDS, children, idle_cpu, install_unit, judge, memory_mib, release_binary, show_load,
    systemctl, write,
)

NAMES = [f"s{number}" for number in range(100)]
KILLS, KILLS_OF_THE_SLOW = 41, 5
# Lines of /proc/PID/smaps_rollup.
PRIVATE, PSS = "Anonymous", "Pss"


def spawn(*argv: str | Path) -> int:
    quiet = subprocess.DEVNULL
    return subprocess.Popen(argv, stdin=quiet, stdout=quiet, stderr=quiet).pid


def run(*argv: str | Path) -> None:
    subprocess.run(argv, stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL, check=True)


def start_rejuvd(program: str, target: str) -> int:
    tables = (f"[process.{name}]\n{target.format(name=name)}\n" for name in NAMES)
    config = write(Path("etc/rejuvd.toml"), "state_dir = '../state'\n" + "".join(tables))
    return spawn(program, "--config", config, "run")


# Each of these starts its supervisor in the current folder, and returns its id.
def rejuvd(program: str, service: Path) -> int:
    return start_rejuvd(program, f"command = ['{service}', '{{name}}']")


def monit(program: str, service: Path) -> int:
    here = Path.cwd()
    script = f"#!/bin/sh\n{service} $1 >/dev/null 2>&1 &\necho $! > {here}/$1.pid\n"
    start = write(here / "start", script, 0o700)
    text = "set daemon 1\n"
    text += "".join(f"set {kind}file {here}/monit.{kind}\n" for kind in ("id", "state", "pid"))
    for name in NAMES:
        run(start, name)
        text += f"check process {name} with pidfile {here}/{name}.pid\n"
        text += f'  start program = "{start} {name}"\n  if total memory > 1 GB then alert\n'
    return spawn(program, "-I", "-c", write(here / "monitrc", text))


def supervisord(program: str, service: Path) -> int:
    text = f"[supervisord]\nnodaemon=true\nchildlogdir={Path.cwd()}\n"
    text += "".join(f"[program:{n}]\ncommand={service} {n}\nautorestart=true\n" for n in NAMES)
    return spawn(program, "-c", write(Path("supervisord.conf"), text))


def runit(program: str, service: Path) -> int:
    for name in NAMES:
        write(Path(f"services/{name}/run"), service.read_text().replace("$1", name), 0o700)
    return spawn(program, "services")


def systemd(program: str, service: Path) -> int:
    for name in NAMES:
        install_unit(name, f"ExecStart={service} {name}\nRestart=always\nRestartSec=0")
    systemctl("daemon-reload")
    systemctl("start", *NAMES)
    return 1


def rejuvd_units(program: str, service: Path) -> int:
    systemd("systemctl", service)
    return start_rejuvd(program, "unit = '{name}'")


def pm2(program: str, service: Path) -> int:
    os.environ["PM2_HOME"] = str(Path.cwd())
    shared = {"script": str(service), "interpreter": "none", "max_memory_restart": "1G"}
    apps = [{"name": name, "args": name, **shared} for name in NAMES]
    run(program, "start", write(Path("apps.json"), json.dumps({"apps": apps})))
    return int(Path("pm2.pid").read_text())


STARTERS = {start.__name__: start for start in (rejuvd, rejuvd_units, monit, supervisord, runit, systemd, pm2)}


def attend(peer: str, program: str) -> None:
    """Inside the namespaces: starts one supervisor, and answers each line with a measurement."""
    os.mkfifo("started")
    started = os.fdopen(os.open("started", os.O_RDWR), "rb", buffering=0)
    script = f'#!/bin/sh\necho "$1 $$" > {Path.cwd()}/started\nexec sleep 1d\n'
    supervisor = STARTERS[peer](program, write(Path.cwd() / "service", script, 0o700))

    def next_start() -> tuple[bytes, int]:
        if not select.select([started], [], [], 60)[0]:
            raise TimeoutError(f"{peer} started no service")
        name, pid = started.readline().split()
        return name, int(pid)

    services = dict(next_start() for _ in NAMES)
    own = [supervisor]
    if peer == "runit":
        own += children(supervisor)
    print(len(services), flush=True)
    for line in sys.stdin:
        if line.startswith("cpu "):
            print(idle_cpu(own, float(line.split()[1])), flush=True)
        elif line.strip() in (PRIVATE, PSS):
            print(memory_mib(own, line.strip()), flush=True)
        else:
            name, pid = services.popitem()
            began = time.perf_counter()
            os.kill(pid, signal.SIGKILL)
            if next_start()[0] != name:
                raise RuntimeError(f"{peer} started a service that was not killed")
            print((time.perf_counter() - began) * 1000, flush=True)


class Peer:
    """One supervisor, seen from outside its namespaces."""

    def __init__(self, name: str, program: str, folder: Path) -> None:
        # The shell is PID 1, and reaps the orphans.
        private = "unshare --pid --net --fork --kill-child --mount-proc sh -c".split()
        private += ['"$@"; exit', "sh"]
        wrapper = [str(ROOT / ".ci/with-systemd")] if name in ("systemd", "rejuvd_units") else private
        argv = [*wrapper, sys.executable, os.path.abspath(__file__), "--attend", name, program]
        folder.mkdir()
        pipe = subprocess.PIPE
        self.process = subprocess.Popen(argv, cwd=folder, stdin=pipe, stdout=pipe, text=True)
        self.respawns: list[float] = []

    def ask(self, question: str) -> "Peer":
        print(question, file=self.process.stdin, flush=True)
        return self

    def answer(self) -> float:
        assert self.process.stdout
        return float(self.process.stdout.readline() or sys.exit("a supervisor did not run"))


def find_programs(binary: Path, folder: Path) -> dict[str, str]:
    wanted = dict(monit="monit", supervisord="supervisord", runit="runsvdir", systemd="systemctl")
    programs = {"rejuvd": str(binary), "rejuvd_units": str(binary)}
    for peer, name in wanted.items():
        programs[peer] = shutil.which(name) or sys.exit(f"install {peer} first")
    if shutil.which("npm"):
        try:
            run("npm", "install", "--prefix", folder, "--no-audit", "--ignore-scripts", "pm2")
            programs["pm2"] = str(folder / "node_modules/.bin/pm2")
        except subprocess.CalledProcessError:
            print("pm2 cannot be installed, and is left out", file=sys.stderr)
    return programs


def compare(peers: dict[str, Peer], later_seconds: int) -> bool:
    for name, peer in peers.items():
        if peer.answer() != len(NAMES):
            sys.exit(f"{name} did not start every service")

    def idle(seconds: int) -> dict[str, float]:
        asked = {name: peer.ask(f"cpu {seconds}") for name, peer in peers.items()}
        return {name: peer.answer() for name, peer in asked.items()}

    def memory(field: str) -> dict[str, float]:
        return {name: peer.ask(field).answer() for name, peer in peers.items()}

    time.sleep(SETTLE_SECONDS)
    cpu, private, pss = idle(IDLE_SECONDS), memory(PRIVATE), memory(PSS)
    later = {"later, ms/s": idle(later_seconds), "later, MiB": memory(PRIVATE)} if later_seconds else {}
    # They take turns, so that a change of load falls on all alike.
    for turn in range(KILLS):
        for peer in peers.values():
            if turn < KILLS_OF_THE_SLOW or statistics.median(peer.respawns) < 100:
                time.sleep(0.03)
                peer.respawns.append(peer.ask("kill").answer())
    respawn = {name: statistics.median(peer.respawns) for name, peer in peers.items()}
    columns = {
        "private, MiB": private,
        "PSS, MiB": pss,
        "idle CPU, ms/s": cpu,
        "respawn, ms": respawn,
        **later,
        "after the kills": memory(PRIVATE),
    }
    print(" " * 12 + "".join(f"{title:>17}" for title in columns))
    for name in peers:
        print(f"{name:<12}" + "".join(f"{column[name]:>17.2f}" for column in columns.values()))
    show_load()
    print(f"{'PSS, against monit':<58}{pss['rejuvd'] / pss['monit']:>9.2f}, no target")
    return all([
        judge("private memory, against monit", private["rejuvd"] / private["monit"], 1.5),
        judge("idle CPU, against supervisord", cpu["rejuvd"] / cpu["supervisord"], 1 / 3),
        judge("respawn, against runit", respawn["rejuvd"] / respawn["runit"], 1.25),
    ])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--binary", type=Path, help="measure this rejuvd, and build none")
    parser.add_argument("--later", type=int, default=600, help="for how many more seconds to measure them idle")
    parser.add_argument("--attend", nargs=2, help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.attend:
        return attend(*args.attend)
    if os.geteuid() != 0:
        sys.exit("run it as root: it makes namespaces")
    with tempfile.TemporaryDirectory() as folder:
        programs = find_programs(release_binary(args.binary), Path(folder))
        peers = {name: Peer(name, path, Path(folder, name)) for name, path in programs.items()}
        try:
            all_met = compare(peers, args.later)
        finally:
            for peer in peers.values():
                peer.process.communicate()
    sys.exit(0 if all_met else 1)


if __name__ == "__main__":
    main()
