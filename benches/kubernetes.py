#!/usr/bin/env python3
"""What rejuvd costs beside a real control plane with 5,000 pods. The kubelets are stand-ins. Needs root."""

import argparse
import base64
import json
import os
import ssl
import subprocess
import sys
import tempfile
import time
import urllib.request
from pathlib import Path

from measure import ROOT, cpu_seconds, judge, release_binary, show_load, write

NODES, WORKLOADS = 100, 500
SPAN_SECONDS, SCRAPE_SECONDS = 120, 30
# Long enough, at a sample every two seconds, to fill all that rejuvd keeps of a run.
FILL_SECONDS = 200


def tool(*words: str, given: str = "") -> str:
    return subprocess.run(words, input=given, check=True, stdout=subprocess.PIPE, text=True).stdout


def create(*objects: object) -> None:
    tool("kubectl", "create", "-f", "-", given=json.dumps({"apiVersion": "v1", "kind": "List", "items": objects}))


def deployment(number: int) -> object:
    """Each pod has a container that leaks, too slowly to be restarted meanwhile, and a sidecar."""
    def container(name: str, leak: float, limit: int) -> object:
        resources = {"limits": {"memory": f"{limit}Mi"}, "requests": {"memory": "1Mi"}}
        return {"name": name, "image": name, "env": [{"name": "LEAK", "value": str(leak)}], "resources": resources}

    labels = {"app": f"web-{number}"}
    pod = {"containers": [container("app", 0.05, 500), container("proxy", 0, 100)]}
    return {
        "apiVersion": "apps/v1", "kind": "Deployment",
        "metadata": {"name": f"web-{number}", "annotations": {"rejuvd/enable": "true"}},
        "spec": {"selector": {"matchLabels": labels}, "replicas": 2, "template": {"metadata": {"labels": labels}, "spec": pod}},
    }


def await_pods(count: int) -> None:
    query = "jsonpath={.items[*].status.readyReplicas}"
    while sum(map(int, tool("kubectl", "get", "deployments", "-o", query).split())) < count:
        time.sleep(5)


def install(folder: Path) -> str:
    """Returns the chart's own configuration, for a daemon that runs here under the chart's account."""
    tool("helm", "install", "rejuvd", str(ROOT / "packaging/chart"), "-n", "rejuvd", "--create-namespace")
    kubeconfig = json.loads(tool("kubectl", "config", "view", "--raw", "-o", "json"))
    kubeconfig["users"][0]["user"] = {"token": tool("kubectl", "-n", "rejuvd", "create", "token", "rejuvd").strip()}
    kubeconfig["contexts"][0]["context"]["namespace"] = "rejuvd"
    write(folder / "kubeconfig", json.dumps(kubeconfig))
    # The API server counts the requests of each flow.
    every = {"verbs": ["*"], "apiGroups": ["*"], "resources": ["*"], "namespaces": ["*"], "clusterScope": True}
    account = {"kind": "ServiceAccount", "serviceAccount": {"namespace": "rejuvd", "name": "rejuvd"}}
    create({"apiVersion": "flowcontrol.apiserver.k8s.io/v1", "kind": "FlowSchema", "metadata": {"name": "rejuvd"}, "spec": {
        "priorityLevelConfiguration": {"name": "workload-low"}, "matchingPrecedence": 10,
        "rules": [{"subjects": [account], "resourceRules": [every]}],
    }})
    secret = json.loads(tool("kubectl", "-n", "rejuvd", "get", "secret", "rejuvd", "-o", "json"))
    text = base64.b64decode(secret["data"]["rejuvd.toml"]).decode()
    return text.replace("/var/lib/rejuvd", "state") + "kubeconfig = 'kubeconfig'\n"


def requests() -> tuple[float, float]:
    """So far: to the API server, and to the kubelets."""
    series = 'apiserver_flowcontrol_dispatched_requests_total{flow_schema="rejuvd"'
    lines = tool("kubectl", "get", "--raw", "/metrics").splitlines()
    trust = ssl.create_default_context(cafile=Path(os.environ["KUBECONFIG"]).with_name("ca.crt"))
    with urllib.request.urlopen("https://127.0.0.1:10300/served", context=trust) as answer:
        return sum(float(line.split()[-1]) for line in lines if line.startswith(series)), float(answer.read())


def measure(pid: int, pods: int, is_busy: bool = False) -> float:
    """Returns the percent of a core. In a busy cluster, the metrics are scraped and workloads roll out."""
    asked, cpu, began = requests(), cpu_seconds([pid]), time.monotonic()
    for turn in range(SPAN_SECONDS // SCRAPE_SECONDS):
        if is_busy:
            with urllib.request.urlopen("http://127.0.0.1:9477/metrics") as page:
                assert page.read().count(b"\nrejuvd_memory_bytes{") > 0.99 * pods
            tool("kubectl", "rollout", "restart", f"deployment/web-{turn}")
        time.sleep(SCRAPE_SECONDS)
    share = (cpu_seconds([pid]) - cpu) * 100 / (time.monotonic() - began)
    api, kubelets = ((after - before) * 60 / (time.monotonic() - began) for before, after in zip(asked, requests()))
    print(f"{pods} pods{', busy' * is_busy}: {share:.1f}% of a core, at most {peak_mib(pid):.0f} MiB so far, "
          f"{api:.0f} requests a minute to the API server and {kubelets:.0f} to the kubelets", flush=True)
    return share


def peak_mib(pid: int) -> float:
    return int(Path(f"/proc/{pid}/status").read_text().split("VmHWM:")[1].split()[0]) / 1024


def run(binary: Path, folder: Path) -> bool:
    path = write(folder / "rejuvd.toml", install(folder))
    create(*map(deployment, range(WORKLOADS)))
    await_pods(2 * WORKLOADS)
    with (folder / "daemon.log").open("w") as log:
        daemon = subprocess.Popen([binary, "--config", path, "run"], stderr=log)
    try:
        return grow(binary, path, daemon.pid)
    finally:
        daemon.terminate()
        daemon.wait()


def grow(binary: Path, path: Path, pid: int) -> bool:
    config = path.read_text()
    time.sleep(40)
    measure(pid, 2 * WORKLOADS)
    tool("kubectl", "scale", "deployments", "--all", "--replicas=10")
    await_pods(10 * WORKLOADS)
    write(path, f"{config}[defaults]\nsample_every = '2s'")
    time.sleep(FILL_SECONDS)
    write(path, config)
    time.sleep(40)
    measure(pid, 10 * WORKLOADS)
    share = measure(pid, 10 * WORKLOADS, is_busy=True)
    await_pods(10 * WORKLOADS)
    rows = json.loads(tool(str(binary), "--config", str(path), "status", "--json"))["processes"]
    assert sum("memory" in row["readings"] and not row["alarm"] for row in rows) == 10 * WORKLOADS
    show_load()
    return all([judge("resident memory at its peak", peak_mib(pid), 150, " MiB"), judge("CPU", share, 5, "%")])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--binary", type=Path, help="a release build with the feature `kubernetes`")
    parser.add_argument("--inside", action="store_true", help=argparse.SUPPRESS)
    args = parser.parse_args()
    binary = release_binary(args.binary, "kubernetes")
    if not args.inside:
        cluster = [str(ROOT / ".ci/with-kubernetes"), str(ROOT / "tests/kubernetes/kubelet.py"), str(NODES)]
        os.execv(cluster[0], [*cluster, sys.executable, __file__, "--inside", "--binary", str(binary)])
    with tempfile.TemporaryDirectory() as folder:
        sys.exit(not run(binary, Path(folder)))


if __name__ == "__main__":
    main()
