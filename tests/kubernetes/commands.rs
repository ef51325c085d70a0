//! `check`, `scan`, annotations, and what the chart allows.

use serde_json::{Value, json};

use crate::common::*;
use crate::namespace::*;

#[test]
#[ignore = "needs .ci/with-kubernetes"]
fn the_chart_grants_what_check_asks_for_and_no_more() {
    let ns = Namespace::new("roles", "");
    assert!(ns.site.text(&["check"]).contains("every permission that it needs"));
    let mut granted = Vec::new();
    for (kind, name) in [("role", "workloads"), ("role", "lease"), ("clusterrole", "kubelets")] {
        for rule in ns.get(&format!("{kind} rejuvd:roles:{name}"))["rules"].as_array().unwrap() {
            let all =
                |key: &str| rule[key].as_array().unwrap().iter().map(|it| it.as_str().unwrap());
            let group = all("apiGroups").next().unwrap();
            for (verb, resource) in
                all("verbs").flat_map(|verb| all("resources").map(move |it| (verb, it)))
            {
                granted
                    .push(format!("{verb} {resource}.{group}").trim_end_matches('.').to_string());
            }
        }
        ns.kubectl(&format!("delete {kind} rejuvd:roles:{name}"));
    }
    granted.sort();
    assert!(!granted.iter().any(|it| it.contains("proxy") || it.contains('*')), "{granted:?}");
    wait_until("`check` to miss just those", || {
        let output = ns.site.run(&["check"]);
        let text = stdout(&output);
        let missing =
            text.lines().filter_map(|it| it.split("may not ").nth(1)?.split(" in ").next());
        let mut missing = Vec::from_iter(missing);
        missing.sort();
        missing == granted && output.status.code() == Some(1)
    });
}

#[test]
#[ignore = "needs .ci/with-kubernetes"]
fn the_chart_meets_the_restricted_pod_security_standard() {
    let ns = Namespace::new("restricted", "--set persistence.enabled=false");
    ns.kubectl("label namespace restricted pod-security.kubernetes.io/enforce=restricted");
    let mut pod = ns.get("deployment/rejuvd")["spec"]["template"].clone();
    assert_eq!(pod["spec"]["containers"][0]["securityContext"]["readOnlyRootFilesystem"], true);
    (pod["apiVersion"], pod["kind"], pod["metadata"]) =
        ("v1".into(), "Pod".into(), json!({ "name": "copy" }));
    ns.apply(&pod);
}

#[test]
#[ignore = "needs .ci/with-kubernetes"]
fn scan_lists_the_workloads_that_get_oom_killed_with_leave_only_to_look() {
    let (ns, mut web) = (Namespace::new("scan", ""), workload("Deployment", 2));
    web["metadata"]["annotations"] = Value::Null;
    ns.apply(&web);
    ns.kubectl("rollout status deployment/web");
    ns.kubectl("create serviceaccount viewer");
    ns.kubectl("create role viewer --verb list --resource pods,deployments,replicasets,statefulsets,daemonsets");
    ns.kubectl("create rolebinding viewer --role viewer --serviceaccount scan:viewer");
    let laptop = Site::new("");
    ns.log_in(&laptop, "viewer");
    let scan = ["scan", "--kubeconfig", "kubeconfig"];
    assert_eq!(laptop.json(&scan)["workloads"], json!([]));

    ns.end(&ns.pods()[0], "app OOMKilled 137");
    let found = &laptop.json(&scan)["workloads"][0];
    assert_eq!(
        (&found["workload"], &found["oom_kills"]),
        (&json!("scan/deployment/web"), &json!(1))
    );
    let text = laptop.text(&scan);
    for words in ["scan/deployment/web gets OOM-killed", "100 MiB", "Namespaces other than scan"] {
        assert!(pages::has_all(&text, &[words]), "{text}");
    }
    tool(found["command"].as_str().unwrap(), "");
    let mut by_variable = laptop.command(&["scan", "--watch", "0", "--json"]);
    let output = by_variable.env("KUBECONFIG", laptop.path("kubeconfig")).output().unwrap();
    let again: Value = serde_json::from_slice(&output.stdout).unwrap();
    assert_eq!(again["workloads"][0]["annotated"], true);
}

#[test]
#[ignore = "needs .ci/with-kubernetes"]
fn annotations_set_the_policy_within_the_limits_of_labels() {
    let mut ns = Namespace::new("annotations", "");
    let _daemon = ns.watch(&workload("Deployment", 2), 2);
    ns.kubectl("annotate deployment/web rejuvd/metrics_url=http://127.0.0.1/secret");
    ns.site.await_alarm(&ns.process, "`rejuvd/metrics_url`: an annotation sets only");
    assert_eq!(ns.site.status(&ns.process)["mode"], "observe");
    assert!(!format!("{:?}", ns.site.log()).contains("secret"));
    ns.kubectl("annotate deployment/web rejuvd/metrics_url- rejuvd/failure_cost=20");
    ns.site.await_no_alarm(&ns.process);
    ns.kubectl("annotate deployment/web rejuvd/enable-");
    assert_eq!(ns.nth("unwatched", 1)["removed"], true);
    ns.assert_none(&["stopped", "deployed"]);
}

#[test]
#[ignore = "needs .ci/with-kubernetes"]
fn a_table_names_a_workload_that_has_no_annotation() {
    let (ns, mut web) = (Namespace::new("table", ""), workload("StatefulSet", 1));
    ns.configure(&ns.site, "[process.db]\nworkload = 'table/statefulset/web'");
    let _daemon = ns.site.start();
    ns.site.await_alarm("db", "namespace table has no statefulset web");
    assert!(stdout(&ns.site.run(&["check"])).contains("PROBLEM db: namespace table has no"));
    web["metadata"]["annotations"] = Value::Null;
    ns.apply(&web);
    ns.site.nth("db", "ready", 1);
    ns.site.await_no_alarm("db");
    assert!(ns.site.text(&["check"]).contains("a restart leaves a gap"));
}

#[test]
#[ignore = "needs .ci/with-kubernetes"]
fn a_kubeconfig_that_is_wrong_is_named_and_not_quoted() {
    let site = Site::new("[kubernetes]\ndiscover = true\nkubeconfig = 'kubeconfig'");
    for (text, words) in
        [("users: [{user: secret", "not a valid kubeconfig"), ("kind: Config", "context")]
    {
        site.write("kubeconfig", text);
        let said = stdout(&site.run(&["check"]));
        assert!(
            said.contains(words) && said.contains("kubeconfig") && !said.contains("secret"),
            "{said}"
        );
    }
}
