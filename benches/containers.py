#!/usr/bin/env python3
"""Leaking, serving and idle containers on this machine's Docker. Needs root, busybox-static and nginx."""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
import threading
import time
import urllib.request
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from measure import ROOT, children, cpu_seconds, free_port, judge, release_binary, show_load, wait_until, write

TAG = f"rejuvd-bench-{os.getpid()}"
SERVES = "trap 'exit 0' TERM; sleep 99999 & wait"
# Where rejuvd runs, and the flags of its container.
PLACES: dict[str, list[str] | None] = {
    "on the host": None,
    "in a container that sees the host": [
        "--pid=host", "--cgroupns=host", "--volume=/sys/fs/cgroup:/sys/fs/cgroup:ro", "--cap-add=SYS_PTRACE"
    ],
    "in a container with only the socket": [],
}
# Past the start, and the time after which a quiet container is measured again.
SETTLE_SECONDS, IDLE_SECONDS = 30, 120
PROXY = """daemon off; pid {dir}/nginx.pid; error_log /dev/null; events {{}}
http {{ access_log off; upstream web {{ {servers} }}
  server {{ listen 127.0.0.1:{port}; location / {{ proxy_pass http://web; proxy_next_upstream error timeout; }} }} }}
"""


def docker(*words: str) -> str:
    return subprocess.run(["docker", *words], check=True, stdout=subprocess.PIPE, text=True).stdout.strip()


def start(name: str, flags: list[str], *command: str) -> str:
    network = [] if any(flag.startswith("--publish") for flag in flags) else ["--network=none"]
    return docker("run", "--detach", f"--name={TAG}-{name}", f"--label={TAG}", *network, *flags, *command)


def remove_all() -> None:
    if ids := docker("ps", "-aq", f"--filter=label={TAG}").split():
        docker("rm", "--force", "--volumes", *ids)


class Bench:
    def __init__(self, folder: Path, binary: Path, image: str) -> None:
        self.folder, self.binary, self.image = folder, binary, image
        root = folder / "image"
        write(root / "www/index.html", "ok\n")
        (root / "bin").mkdir()
        shutil.copy("/bin/busybox", root / "bin")
        for name in ["sh", "sleep", "httpd", "wget"]:
            (root / "bin" / name).symlink_to("busybox")
        docker("cp", docker("create", f"--label={TAG}", image) + ":/usr/bin/rejuvd", str(root / "bin"))
        docker("import", shutil.make_archive(str(root), "tar", root), TAG)
        self.state = folder

    @contextmanager
    def daemon(self, place: list[str] | None, tables: str) -> Iterator[int]:
        self.state = Path(tempfile.mkdtemp(dir=self.folder))
        config = write(self.state / "rejuvd.toml", f"state_dir = '.'\n{tables}")
        if place is None:
            with subprocess.Popen([self.binary, "-c", config, "run"], stderr=subprocess.DEVNULL) as process:
                try:
                    yield process.pid
                finally:
                    process.terminate()
            return
        mounts = ["--volume=/var/run/docker.sock:/var/run/docker.sock", f"--volume={self.state}:/state"]
        own = start("daemon", mounts + place, self.image, "-c", "/state/rejuvd.toml", "run")
        yield int(docker("inspect", "--format={{.State.Pid}}", own))
        docker("rm", "--force", "--volumes", own)

    def events(self) -> Counter[str]:
        log = subprocess.run([self.binary, "--state-dir", self.state, "log", "--json"], capture_output=True)
        return Counter(json.loads(line)["event"] for line in log.stdout.splitlines())

    def await_ends(self, count: int) -> Counter[str]:
        for number in range(1, count + 1):
            wait_until("a run to end", lambda: sum(map(self.events().__getitem__, ["failed", "rejuvenated"])) >= number)
        return self.events()

    def oom(self) -> bool:
        """Each run leaks at its own rate, from 2 to 6 MiB a second."""
        leak = "exec rejuvd leak --rate $((RANDOM % 4096 + 2048))KiB"
        keys = "forecast = 'act'\nmin_age = '1s'\nsample_every = '500ms'"
        met = True
        for name, place in PLACES.items():
            if place:
                continue
            with self.daemon(place, f"[process.p]\ncontainer = '{TAG}-leaks'\n{keys}"):
                began = str(time.time())
                start("leaks", ["--memory=64m", "--memory-swap=64m", "--restart=always"], TAG, "sh", "-c", leak)
                events = self.await_ends(20)
                # The engine's own count, in case rejuvd has missed one.
                kills = docker("events", f"--since={began}", f"--until={time.time()}", "--filter=event=oom", f"--filter=label={TAG}")
            met &= judge(f"OOM kills in 20 runs, {name}", max(events["failed"], len(kills.splitlines())), 0)
            remove_all()
        return met

    def proxy(self) -> bool:
        """Each replica takes a second to start listening, and drops its connections when it stops."""
        ports, front = [free_port() for _ in range(3)], free_port()
        check = ["--health-cmd=wget -qO- http://127.0.0.1/", "--health-interval=500ms", "--health-start-period=1m"]
        for port in ports:
            flags = [f"--publish=127.0.0.1:{port}:80", "--restart=always", *check]
            start(f"web-{port}", flags, TAG, "sh", "-c", f"sleep 1; httpd -h /www; {SERVES}")
        servers = " ".join(f"server 127.0.0.1:{port} max_fails=0;" for port in ports)
        settings = write(self.folder / "nginx.conf", PROXY.format(dir=self.folder, servers=servers, port=front))
        answers: list[bool] = []
        done = threading.Event()

        def ask() -> None:
            while not done.wait(0.02):
                try:
                    answers.append(urllib.request.urlopen(f"http://127.0.0.1:{front}/", timeout=5).read() == b"ok\n")
                except OSError:
                    answers.append(False)

        # All three are due all the time, so only `max_down` keeps them apart.
        keys = "estimator = 'fixed'\ninitial_age = '2s'\nmin_age = '2s'"
        tables = f"max_parallel_restarts = 3\n[process.p]\ncontainer = '{TAG}-web-*'\n{keys}"
        clients = [threading.Thread(target=ask) for _ in range(4)]
        with subprocess.Popen(["/usr/sbin/nginx", "-c", settings]) as nginx:
            try:
                with self.daemon(None, tables):
                    wait_until("the replicas", lambda: self.events()["ready"] >= 3)
                    for client in clients:
                        client.start()
                    first = self.events()["rejuvenated"]
                    self.await_ends(first + 31)
            finally:
                done.set()
                for client in filter(threading.Thread.is_alive, clients):
                    client.join()
                nginx.terminate()
        remove_all()
        return judge(f"requests lost of {len(answers)}, over 30 restarts", answers.count(False), 0)

    def idle(self) -> bool:
        pids = [int(docker("inspect", "--format={{.State.Pid}}", start(f"idle-{n}", [], TAG, "sh", "-c", SERVES))) for n in range(100)]
        shims = [int(Path(f"/proc/{pid}/stat").read_text().rsplit(")")[1].split()[1]) for pid in pids]
        dockerd = int(Path("/var/run/docker.pid").read_text())
        containerd = subprocess.run(["pidof", "containerd"], capture_output=True).stdout.split()
        engine = list({dockerd, *children(dockerd), *map(int, containerd), *shims})

        def percent(*groups: list[int]) -> list[float]:
            time.sleep(SETTLE_SECONDS)
            before = list(map(cpu_seconds, groups))
            time.sleep(IDLE_SECONDS)
            return [(cpu_seconds(group) - old) * 100 / IDLE_SECONDS for group, old in zip(groups, before)]

        [alone] = percent(engine)
        print(f"the engine with nobody watching: {alone:.2f}% of a core", flush=True)
        tables = "".join(f"[process.p{n}]\ncontainer = '{TAG}-idle-{n}'\n" for n in range(100))
        met = True
        for name, place in PLACES.items():
            with self.daemon(place, tables) as pid:
                own, with_us = percent([pid], engine)
                assert self.events()["ready"] == 100
            print(f"{name}: rejuvd {own:.2f}%, the engine {with_us:.2f}%")
            met &= judge(f"100 idle containers, {name}", own + max(with_us - alone, 0), 0.5, "%")
        remove_all()
        return met


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["oom", "proxy", "idle"])
    parser.add_argument("--binary", type=Path, help="in place of a release build")
    parser.add_argument("--image", help="in place of one from packaging/build-image")
    args = parser.parse_args()
    image = args.image or f"{TAG}:rejuvd"
    if not args.image:
        subprocess.run([ROOT / "packaging/build-image", image], check=True)
    binary = release_binary(args.binary)
    show_load()
    with tempfile.TemporaryDirectory() as folder:
        try:
            bench = Bench(Path(folder), binary, image)
            parts = {"oom": bench.oom, "proxy": bench.proxy, "idle": bench.idle}
            return int(not all([run() for name, run in parts.items() if args.only in (None, name)]))
        finally:
            remove_all()
            subprocess.run(["docker", "rmi", TAG, f"{TAG}:rejuvd"], capture_output=True)


if __name__ == "__main__":
    sys.exit(main())
