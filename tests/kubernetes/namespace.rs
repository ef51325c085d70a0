//! A namespace for one test, with the chart installed in it and a daemon's folder.

use std::io::Write;
use std::process::{Command, Stdio};
use std::sync::RwLock;

use serde_json::{Value, json};

use crate::common::*;

/// A test that disturbs the whole cluster takes this for itself.
static CLUSTER: RwLock<()> = RwLock::new(());
const QUICK: &str = "[defaults]\nsample_every = '200ms'\nmin_age = '1s'";

/// What a program prints, which must succeed. The words have no spaces in them.
#[track_caller]
pub fn tool(words: &str, input: &str) -> String {
    let words = Vec::from_iter(words.split_whitespace());
    let mut command = Command::new(words[0]);
    command.args(&words[1..]).stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
    let mut child = command.spawn().expect("run this under .ci/with-kubernetes");
    child.stdin.take().unwrap().write_all(input.as_bytes()).unwrap();
    let output = child.wait_with_output().unwrap();
    assert!(output.status.success(), "{words:?}: {}", stderr(&output));
    stdout(&output)
}

/// A container that uses `start` MiB, and `leak` more each second, of `limit`.
pub fn container(name: &str, (start, leak): (u32, f64), limit: u32) -> Value {
    let env = [("START", start.into()), ("LEAK", leak)];
    json!({
        "name": name,
        "image": "app",
        "env": env.map(|(name, value)| json!({ "name": name, "value": value.to_string() })),
        "resources": { "limits": { "memory": format!("{limit}Mi") } },
    })
}

/// One called `web` that has our annotation, and does not leak.
pub fn workload(kind: &str, replicas: u32) -> Value {
    let labels = json!({ "app": "web" });
    let mut spec = json!({
        "selector": { "matchLabels": labels },
        "template": {
            "metadata": { "labels": labels },
            "spec": { "containers": [container("app", (10, 0.0), 100)] },
        },
    });
    if kind != "DaemonSet" {
        spec["replicas"] = replicas.into();
    }
    let metadata = json!({ "name": "web", "annotations": { "rejuvd/enable": "true" } });
    json!({ "apiVersion": "apps/v1", "kind": kind, "metadata": metadata, "spec": spec })
}

pub fn pod_spec(workload: &mut Value) -> &mut Value {
    &mut workload["spec"]["template"]["spec"]
}

pub struct Namespace {
    pub name: &'static str,
    pub site: Site,
    /// What rejuvd calls the latest workload.
    pub process: String,
    _turn: Box<dyn std::any::Any>,
}

impl Namespace {
    /// `flags` are for `helm install`.
    pub fn new(name: &'static str, flags: &str) -> Self {
        let turn = CLUSTER.read().unwrap_or_else(|it| it.into_inner());
        Self::install(name, &format!("--set namespaces={{{name}}} {flags}"), Box::new(turn))
    }

    /// rejuvd gets the whole cluster, and no other test runs meanwhile.
    pub fn alone(name: &'static str) -> Self {
        let turn = CLUSTER.write().unwrap_or_else(|it| it.into_inner());
        Self::install(name, "", Box::new(turn))
    }

    fn install(name: &'static str, flags: &str, _turn: Box<dyn std::any::Any>) -> Self {
        tool(
            &format!("helm install rejuvd packaging/chart -n {name} --create-namespace {flags}"),
            "",
        );
        let own = Self { name, site: Site::new(""), process: String::new(), _turn };
        own.log_in(&own.site, "rejuvd");
        own.configure(&own.site, "");
        own
    }

    /// Gives `site` a kubeconfig for a service account.
    pub fn log_in(&self, site: &Site, account: &str) {
        let mut config: Value =
            serde_json::from_str(&tool("kubectl config view --raw -o json", "")).unwrap();
        config["users"][0]["user"] =
            json!({ "token": self.kubectl(&format!("create token {account}")).trim() });
        config["contexts"][0]["context"]["namespace"] = self.name.into();
        site.write("kubeconfig", &config.to_string());
    }

    /// The chart's own file, but for what a pod would have. `more` goes on from `[defaults]`.
    pub fn configure(&self, site: &Site, more: &str) {
        let charts =
            tool("base64 -d", self.get("secret rejuvd")["data"]["rejuvd.toml"].as_str().unwrap());
        let lines =
            charts.lines().filter(|it| !it.starts_with("state_dir") && !it.starts_with("metrics_"));
        let kept = Vec::from_iter(lines).join("\n");
        site.configure(&format!("{kept}\nkubeconfig = 'kubeconfig'\n{QUICK}\n{more}"));
    }

    #[track_caller]
    pub fn kubectl(&self, words: &str) -> String {
        tool(&format!("kubectl -n {} {words}", self.name), "")
    }

    #[track_caller]
    pub fn get(&self, what: &str) -> Value {
        serde_json::from_str(&self.kubectl(&format!("get {what} -o json"))).unwrap()
    }

    #[track_caller]
    pub fn apply(&self, object: &Value) {
        tool(&format!("kubectl -n {} apply -f -", self.name), &object.to_string());
    }

    /// Creates a workload, starts a daemon, and waits until that has seen so many pods ready.
    pub fn watch(&mut self, workload: &Value, pods: usize) -> Daemon {
        let kind = workload["kind"].as_str().unwrap().to_lowercase();
        self.process = format!("{}:{kind}:web", self.name);
        self.apply(workload);
        let daemon = self.site.start();
        self.nth("ready", pods);
        daemon
    }

    /// The names of the workload's pods that are not being deleted.
    pub fn pods(&self) -> Vec<String> {
        let all = self.get("pods -l app=web")["items"].as_array().unwrap().clone();
        let staying = all.iter().filter(|pod| pod["metadata"]["deletionTimestamp"].is_null());
        staying.map(|pod| pod["metadata"]["name"].as_str().unwrap().into()).collect()
    }

    /// Has the stand-in end a container: `how` is its name, a reason and a status.
    pub fn end(&self, pod: &str, how: &str) {
        let patch = json!({ "metadata": { "annotations": { "stand-in/end": how } } });
        let words = format!("kubectl -n {} patch pod {pod} --patch-file /dev/stdin", self.name);
        tool(&words, &patch.to_string());
        wait_until("the container to end", || {
            self.get(&format!("pod {pod}"))["metadata"]["annotations"]["stand-in/end"].is_null()
        });
    }

    pub fn events(&self, kind: &str) -> Vec<Value> {
        self.site.events(&self.process, kind)
    }

    #[track_caller]
    pub fn nth(&self, kind: &str, nth: usize) -> Value {
        self.site.nth(&self.process, kind, nth)
    }

    /// Makes every run due.
    pub fn make_due(&self) {
        self.kubectl("annotate deployment/web rejuvd/max_age=2s");
    }

    /// The reason with which a restart waits at this gate.
    #[track_caller]
    pub fn await_gate(&self, gate: &str) -> String {
        await_gate(&self.site, &self.process, gate)
    }

    #[track_caller]
    pub fn assert_none(&self, kinds: &[&str]) {
        for kind in kinds {
            assert_eq!(self.events(kind), [] as [Value; 0], "{kind}");
        }
    }
}

#[track_caller]
pub fn await_gate(site: &Site, process: &str, gate: &str) -> String {
    let found = wait_for(&format!("the gate {gate}"), || {
        site.events(process, "deferred").into_iter().find(|event| event["gate"] == gate)
    });
    found["reason"].as_str().unwrap().into()
}

#[track_caller]
pub fn assert_has(text: &Value, words: &str) {
    assert!(text.as_str().unwrap().contains(words), "no {words:?} in {text}");
}

impl Drop for Namespace {
    /// Or a later test of the whole cluster would find its workload.
    fn drop(&mut self) {
        let words = ["-n", self.name, "delete", "deployments,statefulsets,daemonsets", "--all"];
        let _ = Command::new("kubectl").args(words).output();
    }
}
