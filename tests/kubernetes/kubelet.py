#!/usr/bin/env python3
"""Usage: kubelet.py NODES COMMAND [ARG...]

Runs COMMAND while it stands in for the kubelets of so many nodes, under `.ci/with-kubernetes`.
No container runs. One is said to use START MiB, and LEAK MiB more each second, by its environment.
It is OOM-killed at its limit. A pod can be told what to do by annotations:

    stand-in/end: CONTAINER REASON STATUS [probe]   the container ends so, and starts again
    stand-in/unready: anything                      the pod is not ready

Each node serves its summary to those whom the API server allows `nodes/stats`, and the first also
serves the metrics API.
"""

import http.client
import http.server
import json
import multiprocessing
import os
import ssl
import subprocess
import sys
import threading
import time
import uuid
from datetime import datetime, timezone

HOME = os.path.dirname(os.environ["KUBECONFIG"])
FIRST_PORT = 10300
MIB = 1 << 20
# The working set is this much above the resident memory.
CACHE = 5 * MIB

trust = ssl.create_default_context(cafile=f"{HOME}/ca.crt")
trust.load_cert_chain(f"{HOME}/admin.crt", f"{HOME}/admin.key")
local = threading.local()
pods = {}
changed = set()
summaries_served = 0


def connect():
    return http.client.HTTPSConnection("127.0.0.1", 6443, context=trust, timeout=120)


def call(method, path, body=None):
    """The answer, or None for a refusal. It waits for an API server that is away."""
    kind = "application/merge-patch+json" if method == "PATCH" else "application/json"
    while True:
        try:
            local.api = getattr(local, "api", None) or connect()
            local.api.request(method, path, body and json.dumps(body), {"Content-Type": kind})
            answer = local.api.getresponse()
            text = answer.read()
            if answer.status < 429:
                return json.loads(text) if answer.status < 300 else None
        except (OSError, http.client.HTTPException):
            local.api = None
        time.sleep(0.2)


def stamp(form="%Y-%m-%dT%H:%M:%SZ"):
    return datetime.now(timezone.utc).strftime(form)


def forever(work, *args):
    threading.Thread(target=work, args=args, daemon=True).start()


def containers(pod):
    """Each spec with its status, if it has one, and the list that the status belongs in."""
    for specs, key in (("containers", "containerStatuses"), ("initContainers", "initContainerStatuses")):
        statuses = {it["name"]: it for it in pod["status"].get(key, [])}
        for spec in pod["spec"].get(specs, []):
            yield spec, statuses.get(spec["name"]), key


def use(spec, status):
    """Its memory in bytes, and its age."""
    env = {it["name"]: it.get("value") for it in spec.get("env", [])}
    age = time.time() - datetime.fromisoformat(status["state"]["running"]["startedAt"]).timestamp()
    return int((float(env.get("START", 10)) + float(env.get("LEAK", 0)) * age) * MIB), age


def is_full(spec, status):
    limit = spec.get("resources", {}).get("limits", {}).get("memory")
    return status and limit and use(spec, status)[0] >= int(limit.removesuffix("Mi")) * MIB


def started(spec, old=None, reason=None, code=None):
    status = {
        "name": spec["name"], "image": spec["image"], "imageID": "", "ready": True, "started": True,
        "containerID": f"stand-in://{uuid.uuid4().hex}", "restartCount": 0,
        "state": {"running": {"startedAt": stamp()}},
    }
    if old:
        end = {"reason": reason, "exitCode": int(code), "finishedAt": stamp(), **old["state"]["running"]}
        status |= {"restartCount": old["restartCount"] + 1, "lastState": {"terminated": end}}
    return status


def attend(pod):
    meta = pod["metadata"]
    path = f"/api/v1/namespaces/{meta['namespace']}/pods/{meta['name']}"
    if "deletionTimestamp" in meta:
        return call("DELETE", path, {"gracePeriodSeconds": 0, "preconditions": {"uid": meta["uid"]}})
    wishes = meta.get("annotations", {})
    who, *how = wishes.get("stand-in/end", "-").split()
    ready = str("stand-in/unready" not in wishes)
    others = [it for it in pod["status"].get("conditions", []) if it["type"] != "Ready"]
    is_news = not any(it["type"] == "Ready" and it["status"] == ready for it in pod["status"].get("conditions", []))
    new = {"phase": "Running", "podIP": "127.0.0.1"}
    new["conditions"] = others + [{"type": "Ready", "status": ready, "lastTransitionTime": stamp()}]
    for spec, old, key in containers(pod):
        if not old:
            status = started(spec)
        elif spec["name"] == who:
            status = started(spec, old, *how[:2])
        else:
            status = started(spec, old, "OOMKilled", 137) if is_full(spec, old) else old
        is_news |= status is not old
        new.setdefault(key, []).append(status)
    if not is_news:
        return
    # The version makes it fail if the pod has changed since, in which case it is attended to again.
    done = {"resourceVersion": meta["resourceVersion"], "annotations": {"stand-in/end": None}}
    if call("PATCH", f"{path}/status", {"metadata": done, "status": new}) and "probe" in how:
        about = {"kind": "Pod", "fieldPath": f"spec.containers{{{who}}}"}
        call("POST", f"/api/v1/namespaces/{meta['namespace']}/events", {
            "metadata": {"generateName": meta["name"]}, "reason": "Killing", "lastTimestamp": stamp(),
            "involvedObject": about | {key: meta[key] for key in ("name", "namespace", "uid")},
            "message": f"Container {who} failed liveness probe, will be restarted",
        })


def watch_pods():
    global pods
    while True:
        path = "/api/v1/pods?fieldSelector=spec.nodeName!%3D"
        try:
            listed = call("GET", path)
            pods = {pod["metadata"]["uid"]: pod for pod in listed["items"]}
            changed.update(pods)
            api = connect()
            api.request("GET", f"{path}&watch=1&resourceVersion={listed['metadata']['resourceVersion']}")
            for line in api.getresponse():
                event = json.loads(line)
                uid = event["object"]["metadata"]["uid"]
                if event["type"] == "DELETED":
                    pods.pop(uid, None)
                else:
                    pods[uid] = event["object"]
                    changed.add(uid)
        except (OSError, http.client.HTTPException, KeyError, TypeError, ValueError):
            time.sleep(0.2)


def run_pods():
    looked = 0
    while True:
        if time.time() - looked > 0.2 + len(pods) / 1000:
            looked = time.time()
            changed.update(uid for uid, pod in list(pods.items()) if any(is_full(*it[:2]) for it in containers(pod)))
        while changed:
            if pod := pods.get(changed.pop()):
                attend(pod)
        time.sleep(0.02)


def keep_nodes(names):
    """Without a Lease that is renewed, a node is taken to be lost."""
    leases = "/apis/coordination.k8s.io/v1/namespaces/kube-node-lease/leases"
    while True:
        for name in names:
            lease = {"metadata": {"name": name}, "spec": {"renewTime": stamp("%Y-%m-%dT%H:%M:%S.%fZ")}}
            call("PATCH", f"{leases}/{name}", lease) or call("POST", leases, lease)
        time.sleep(10)


def stats(memory, age):
    now = stamp("%Y-%m-%dT%H:%M:%S.%fZ")
    return {
        "startTime": now,
        "cpu": {"time": now, "usageNanoCores": 10**7, "usageCoreNanoSeconds": int(age * 1e7)},
        "memory": {
            "time": now, "availableBytes": 0, "usageBytes": memory + CACHE, "workingSetBytes": memory + CACHE,
            "rssBytes": memory, "pageFaults": 1234, "majorPageFaults": 0,
        },
    }


def uses(pod):
    return [(spec["name"], *use(spec, status)) for spec, status, _ in containers(pod) if status]


class Kubelet(http.server.BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    allowed = set()

    def do_GET(self):
        path, node = self.path.split("?")[0].split("/"), f"node-{self.server.server_port - FIRST_PORT}"
        if path[1:] == ["stats", "summary"]:
            self.answer(self.summary(node) if self.may_read(node) else None)
        elif path[1:] == ["served"]:
            self.answer(summaries_served)
        elif path[-1] == "pods":
            self.answer(self.metrics(path[5] if path[4] == "namespaces" else None))
        elif path[-1] == "v1beta1":
            resource = {"name": "pods", "namespaced": True, "kind": "PodMetrics", "verbs": ["list"]}
            self.answer({"kind": "APIResourceList", "groupVersion": "metrics.k8s.io/v1beta1", "resources": [resource]})
        else:
            self.answer(None)

    def may_read(self, node):
        token = self.headers.get("Authorization", "").removeprefix("Bearer ")
        if token and token not in self.allowed:
            review = call("POST", "/apis/authentication.k8s.io/v1/tokenreviews", {"spec": {"token": token}})
            user = review["status"].get("user", {})
            wish = {"verb": "get", "resource": "nodes", "subresource": "stats", "name": node}
            spec = {"user": user.get("username"), "groups": user.get("groups"), "resourceAttributes": wish}
            review = call("POST", "/apis/authorization.k8s.io/v1/subjectaccessreviews", {"spec": spec})
            if review and review["status"]["allowed"]:
                self.allowed.add(token)
        return token in self.allowed

    def summary(self, node):
        global summaries_served
        summaries_served += 1
        return {"node": {"nodeName": node}, "pods": [{
            "podRef": {key: pod["metadata"][key] for key in ("name", "namespace", "uid")},
            "containers": [{"name": name, **stats(memory, age)} for name, memory, age in uses(pod)],
            **stats(0, 0),
        } for pod in list(pods.values()) if pod["spec"]["nodeName"] == node]}

    def metrics(self, namespace):
        return {"kind": "PodMetricsList", "items": [{
            "metadata": {key: pod["metadata"][key] for key in ("name", "namespace")},
            "timestamp": stamp(),
            "containers": [
                {"name": name, "usage": {"memory": f"{(memory + CACHE) >> 10}Ki"}} for name, memory, _ in uses(pod)
            ],
        } for pod in list(pods.values()) if namespace in (None, pod["metadata"]["namespace"])]}

    def answer(self, value):
        body = json.dumps(value, indent=1).encode()
        self.send_response(403 if value is None else 200)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


def add_node(number):
    name, tls = f"node-{number}", ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(f"{HOME}/server.crt", f"{HOME}/server.key")
    server = http.server.ThreadingHTTPServer(("127.0.0.1", FIRST_PORT + number), Kubelet)
    server.socket = tls.wrap_socket(server.socket, server_side=True, do_handshake_on_connect=False)
    server.handle_error = lambda *_: None
    forever(server.serve_forever, 3600)
    room = {"cpu": "1000", "memory": "1000Gi", "pods": "1000"}
    call("POST", "/api/v1/nodes", {"metadata": {"name": name, "labels": {"kubernetes.io/hostname": name}}, "status": {
        "capacity": room, "allocatable": room,
        "addresses": [{"type": "InternalIP", "address": "127.0.0.1"}],
        "daemonEndpoints": {"kubeletEndpoint": {"Port": FIRST_PORT + number}},
        "conditions": [{"type": "Ready", "status": "True", "lastHeartbeatTime": stamp()}],
    }})
    return name


def add_metrics_api():
    service = {"metadata": {"name": "metrics"}, "spec": {"type": "ExternalName", "externalName": "localhost"}}
    call("POST", "/api/v1/namespaces/kube-system/services", service)
    call("POST", "/apis/apiregistration.k8s.io/v1/apiservices", {"metadata": {"name": "v1beta1.metrics.k8s.io"}, "spec": {
        "group": "metrics.k8s.io", "version": "v1beta1", "groupPriorityMinimum": 100, "versionPriority": 100,
        "service": {"namespace": "kube-system", "name": "metrics", "port": FIRST_PORT}, "insecureSkipTLSVerify": True,
    }})


if __name__ == "__main__":
    nodes = [add_node(number) for number in range(int(sys.argv[1]))]
    # In a process of its own, or a flood of requests would hold it up until the nodes count as lost.
    multiprocessing.get_context("spawn").Process(target=keep_nodes, args=[nodes], daemon=True).start()
    add_metrics_api()
    forever(watch_pods)
    forever(run_pods)
    sys.exit(subprocess.call(sys.argv[2:]))
