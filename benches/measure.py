"""What the benchmarks of the running daemon share."""

import os
import socket
import subprocess
import time
from collections.abc import Callable
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
SERVICES = ROOT / "tests/services"
# Past the start, and the first round of rejuvd's readings.
SETTLE_SECONDS = 12
# A whole number of every supervisor's rounds.
IDLE_SECONDS = 30


def release_binary(given: Path | None, features: str = "") -> Path:
    if given:
        return given.resolve()
    subprocess.run(["cargo", "build", "--release", "--locked", f"--features={features}"], cwd=ROOT, check=True)
    return ROOT / os.environ.get("CARGO_TARGET_DIR", "target") / "release/rejuvd"


def write(path: Path, text: str, mode: int = 0o600) -> Path:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)
    path.chmod(mode)
    return path


def systemctl(*words: str) -> None:
    subprocess.run(["systemctl", *words], check=True)


def install_unit(name: str, settings: str) -> None:
    """For the systemd of .ci/with-systemd. `settings` are those of [Service]."""
    assert Path("/run/systemd/container").read_text().strip() == "with-systemd"
    text = f"[Unit]\nStartLimitIntervalSec=0\n[Service]\n{settings}\n"
    write(Path(f"/etc/systemd/system/{name}.service"), text, 0o644)


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as server:
        return int(server.getsockname()[1])


def children(pid: int) -> list[int]:
    return list(map(int, Path(f"/proc/{pid}/task/{pid}/children").read_text().split()))


def memory_mib(pids: list[int], field: str) -> float:
    """The sum of one line of /proc/PID/smaps_rollup."""
    rollups = (Path(f"/proc/{pid}/smaps_rollup").read_text() for pid in pids)
    return sum(int(text.split(f"\n{field}:")[1].split()[0]) for text in rollups) / 1024


def cpu_seconds(pids: list[int]) -> float:
    # The clock that clock_getcpuclockid(3) gives: nanoseconds, ended threads included.
    return sum(time.clock_gettime(~pid << 3 | 2) for pid in pids)


def idle_cpu(pids: list[int], seconds: float = IDLE_SECONDS) -> float:
    """In milliseconds a second."""
    before = cpu_seconds(pids)
    time.sleep(seconds)
    return (cpu_seconds(pids) - before) * 1000 / seconds


def wait_until(what: str, holds: Callable[[], bool]) -> None:
    deadline = time.monotonic() + 120
    while not holds():
        if time.monotonic() > deadline:
            raise TimeoutError(f"gave up waiting for {what}")
        time.sleep(0.1)


def judge(what: str, figure: float, most: float, unit: str = "") -> bool:
    verdict = "met" if figure <= most else "MISSED"
    print(f"{what:<58}{figure:>9.2f}{unit}, target {most:.3g}{unit}: {verdict}", flush=True)
    return figure <= most


def show_load() -> None:
    print(f"load average {os.getloadavg()[0]:.1f} on {os.cpu_count()} cores", flush=True)
