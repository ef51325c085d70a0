use std::time::Duration;

use super::*;

fn parse(text: &str) -> Result<Config, BadInput> {
    Config::parse(&Document::new("/etc/r.toml", text))
}

#[test]
fn a_unit_is_a_whole_policy() {
    let config = parse("[process.api]\nunit = \"api\"").unwrap();
    let policy = &config.processes["api"];
    assert_eq!(policy.target.to_string(), "unit api.service");
    assert_eq!((policy.mode, policy.min_age()), (Mode::Act, Duration::from_secs(300)));
    let costs = policy.rules.costs(Downtimes::default());
    assert_eq!((costs.failure, costs.restart), (10.0, 1.0));
}

#[test]
fn defaults_fill_what_a_process_leaves_out() {
    let config = parse(
        "state_dir = \"state\"
         [defaults]\nfailure_cost = 20\nrestart_cost = 2\nenv = { A = \"1\", B = \"1\" }
         [process.a]\ncommand = [\"x\"]\nrestart_cost = 3\nenv = { B = 2 }",
    )
    .unwrap();
    let policy = &config.processes["a"];
    assert_eq!((policy.rules.failure_cost, policy.rules.restart_cost), (20.0, 3.0));
    let Target::Command(command) = &policy.target else { panic!("not a command") };
    assert_eq!((command.env["A"].0.as_str(), command.env["B"].0.as_str()), ("1", "2"));
    assert_eq!(config.state_dir, Path::new("/etc/state"));
}

#[test]
fn cost_rates_are_per_hour_and_given_downtimes_beat_measured_ones() {
    let config =
        parse("[process.a]\nunit = \"a\"\nfailure_cost_rate = 60\nfailure_downtime = \"2m\"")
            .unwrap();
    let measured = Downtimes { failure: Some(1.0), restart: Some(7.0), robust: None };
    let costs = config.processes["a"].rules.costs(measured);
    assert_eq!((costs.failure, costs.restart_downtime), (12.0, 7.0));
}

#[test]
fn mistakes_name_the_line_and_the_remedy() {
    let cases = [
        ("max_aeg = \"1h\"", "did you mean `max_age`?"),
        ("max_age = 90", "a number and a unit"),
        ("max_age = \"1m\"", "lower `min_age`"),
        ("mode = \"watch\"", "use one of act, observe"),
        ("failure_cost = -1", "not a number from 0"),
        ("failure_cost = nan", "not a number from 0"),
        ("restart_cost = 0", "a restart costs nothing"),
        ("estimator = \"fixed\"", "`initial_age`"),
        ("command = [\"x\"]", "keep one"),
        ("clock = \"counter\"", "add `counter`"),
        ("onset = { reading = \"counter\", above = 5 }", "add `counter`"),
        ("counter = { metric = \"jobs\" }", "exactly one of `command` and `http`"),
        ("user = \"bob\"", "set it in the unit file"),
        ("command = \"x --y\"", "list of strings"),
        ("max_age = \"30M\"", "`m` for minutes"),
        ("metrics_address = \"127.0.0.1:1\"", "at the top of the file"),
        ("max_memory_restart = \"1G\"", "write limits = ["),
        ("zzz = 1", "`man rejuvd.toml`"),
        ("[process.b.service]", "quote a name"),
        ("windows = \"02:00-05:00\"", "square brackets"),
        ("budget = { restarts = 0, per = \"1d\" }", "from 1 up"),
        ("forecast = true", "a word in quotes"),
    ];
    for (line, remedy) in cases {
        let error = parse(&format!("[process.a]\nunit = \"a\"\n{line}")).unwrap_err().0;
        assert!(error.starts_with("/etc/r.toml, line 3,") && error.contains(remedy), "{error}");
    }
}

#[test]
fn a_bad_default_is_blamed_where_it_stands() {
    let error = parse("[defaults]\nmax_age = \"1s\"\n[process.a]\nunit = \"a\"").unwrap_err().0;
    assert!(error.contains("line 2,"), "{error}");
}

#[test]
fn one_unit_cannot_have_two_policies() {
    let error =
        parse("[process.a]\nunit = \"x\"\n[process.b]\nunit = \"x.service\"").unwrap_err().0;
    assert!(error.contains("line 4,") && error.contains("`a` already watches"), "{error}");
}

#[test]
fn every_key_of_the_top_level_is_known_to_belong_there() {
    let schema = serde_json::to_value(schema()).unwrap();
    let keys: Vec<_> = schema["properties"].as_object().unwrap().keys().collect();
    assert_eq!(
        keys,
        [&wording::TOP_LEVEL[..], &["containers", "kubernetes", "fleet", "defaults", "process"]]
            .concat()
    );
}
