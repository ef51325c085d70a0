"""A made-up event log, for a daemon that is to start with full windows."""

import json
import random
import zlib
from collections.abc import Iterator
from datetime import datetime, timezone
from itertools import count

EVENTS_OF_A_RUN = 5


def history(names: list[str]) -> Iterator[bytes]:
    """Lines without end: the processes fail in turn, after about an hour. Each figure varies as a real one does."""
    lots, numbers = random.Random(1), count(1)
    answer = {"verdict": "restart", "age": 1500.123456, "rate": 0.00123456789}
    decided = {
        "verdict": "restart", "due": {"clock": "uptime", "value": 1500.123456}, "estimator": "auto",
        "ttt": answer, "npi": answer, "runs": 1000, "failures": 1000,
        "reason": "restart at 25m: 1000 failures in 1000 runs, and the risk rises with age",
    }
    for run in count():
        clock, uptime = round((run + lots.random()) * 3600 / len(names), 6), round(lots.weibullvariate(3600, 2), 6)
        wall = datetime.fromtimestamp(1e9 + clock, timezone.utc).isoformat()
        start, leak, load = round(lots.gauss(1e8, 1e6)), round(lots.gauss(1e4, 1e3), 2), round(lots.uniform(0.05, 0.2), 6)
        readings = {
            "memory": {"start": start, "end": round(start + uptime * leak), "rise": leak},
            "cpu": {"start": 0, "end": round(uptime * load, 2), "rise": load},
            "fds": {"start": 18, "end": lots.randint(18, 24), "rise": 0},
            "threads": {"start": 8, "end": 8, "rise": 0},
        }
        events: dict[str, object] = {
            "started": {"pid": run + 2, "run": str(run), "uptime_s": 0},
            "ready": {"downtime_s": round(lots.uniform(0.003, 0.3), 6)},
            "version": {"version": "63c92258", "source": "files"},
            "failed": {"uptime_s": uptime, "cause": "killed by SIGSEGV", "early": False, "readings": readings},
            "decided": decided,
        }
        for event, fields in events.items():
            head = {"v": 1, "seq": next(numbers), "time": wall, "monotonic_s": clock, "process": names[run % len(names)]}
            body = ",".join(json.dumps(it, separators=(",", ":"))[1:-1] for it in (head | {"event": event}, fields))
            yield b'{%s,"crc":"%08x"}\n' % (body.encode(), zlib.crc32(b"{" + body.encode()))
