use proptest::prelude::*;

use super::*;
use crate::units::TimeUnit;

const HOUR: f64 = 3_600.0;

#[track_caller]
fn runs_with(text: &str, hints: &Hints) -> Vec<(f64, bool)> {
    let past = parse(text, hints).unwrap_or_else(|problem| panic!("{text:?}: {problem}"));
    past.runs.iter().map(|run| (run.age, run.failed)).collect()
}

#[track_caller]
fn runs(text: &str) -> Vec<(f64, bool)> {
    runs_with(text, &Hints::default())
}

#[test]
fn one_table_reads_the_same_in_many_forms() {
    for text in [
        "time,failed\n1.5,1\n1200,0\n",
        "time,failed\n1200,0\n1.5,1",
        "sep=;\nDauer;Ausgefallen\n1,5;ja\n1.200,0;nein\n",
        "Uptime, API\n\n\"Up Time\",Crashed?,note\n1.5,Yes,\"a, b\"\n,,\n\"1,200\",No\n",
        "id\tlifetime\tis_censored\na\t1.5\tFALSE\nb\t1 200\tTRUE\n",
        "# time failed\n1.5   1\n# a comment\n1.2e3   0\n",
        "| age | outcome |\n| 1.5 | crash |\n| 1200 | deploy |\n",
        "duration,state\n1.5,F\n1200,S\n",
        "duration,failed (0/1),censored\n1.5,T,0\n1200,F,1\n",
        "runtime,exit_code\n1.5,137\n1200,143\n",
        "time,failed\n1.5,1.0\ntime,failed\n1200,0.0\n",
        "1.5,1\n1200,0\n",
        "start,end,failed\n10,11.5,1\n100,1300,0\n",
    ] {
        assert_eq!(runs(text), [(1.5, true), (1200.0, false)], "{text:?}");
    }
}

#[test]
fn a_list_is_all_failures_and_says_so() {
    for text in ["1.5\n20\n", "api\n1,5\n20", "1.5, 20", "time\n1,5\n20\n"] {
        assert_eq!(runs(text), [(1.5, true), (20.0, true)], "{text:?}");
        let notes = parse(text, &Hints::default()).unwrap().notes;
        assert!(notes.iter().any(|note| note.contains("counts as a crash")), "{notes:?}");
    }
    assert_eq!(runs("5h 7h"), [(5.0 * HOUR, true), (7.0 * HOUR, true)]);
}

#[test]
fn units_come_from_cells_or_titles() {
    for text in [
        "1d 1h 30m",
        "25.5 hours",
        "25,5 h",
        "25:30:00",
        "1 day, 1:30:00",
        "1-01:30:00",
        "P1DT1H30M",
        "Uptime (h)\n25:30",
        "uptimeMinutes\n1530",
        "hours\n25.5",
        "api_uptime_hours\n25.5",
        "time,unit\n25.5,h",
    ] {
        assert_eq!(runs(text), [(25.5 * HOUR, true)], "{text:?}");
        assert_eq!(parse(text, &Hints::default()).unwrap().unit, TimeUnit::Seconds);
    }
}

#[test]
fn a_start_and_an_end_give_a_length() {
    for (start, end) in [
        ("2025-01-13T10:00:00Z", "2025-01-13T14:00:00+01:00"),
        ("2025-01-13 10:00", "2025/01/13 13:00:00.000"),
        ("Mon 2025-01-13 10:00:00 UTC", "Mon Jan 13 13:00:00 UTC 2025"),
        ("1/12/2025 11:00 PM", "1/13/2025 2:00 AM"),
        ("2025-01-13 10:00:00", "2025-01-13T13:00:00"),
        ("12.01.2025 23:00", "13 Jan 2025 02:00"),
        ("1736762400", "1736773200000"),
    ] {
        assert_eq!(runs(&format!("started_at,End Time\n{start},{end}")), [(3.0 * HOUR, true)]);
    }
}

#[test]
fn only_dates_give_an_order() {
    let read = |text| parse(text, &Hints::default()).unwrap();
    let dated = read("time,uptime\n2025-03-02,1h\n2025-03-01,2h\n");
    assert!(dated.is_ordered());
    assert_eq!(dated.runs[0].age, 2.0 * HOUR);
    let doubtful = read("date,uptime\n02/03/2025,1h\n01/03/2025,2h\n");
    assert!(!doubtful.is_ordered());
    assert!(doubtful.notes.concat().contains("--date-order"));
    assert!(!read("1h\n2h").is_ordered());
}

#[test]
fn doubt_is_refused_with_a_remedy_that_works() {
    let none = Hints::default;
    let cases = [
        ("time\n\"1,200\"", "--decimal", Hints { decimal: Some(Decimal::Point), ..none() }),
        ("time;failed\n1.200;1", "--decimal", Hints { decimal: Some(Decimal::Comma), ..none() }),
        ("20\n1h", "--time-unit", Hints { time_unit: Some(60.0), ..none() }),
        ("20:00", "--time-unit", Hints { time_unit: Some(60.0), ..none() }),
        ("a,b\n1200,x1", "--time-column", Hints { time_column: Some("A".into()), ..none() }),
        (
            "age,uptime\n1,1200",
            "--time-column",
            Hints { time_column: Some("uptime".into()), ..none() },
        ),
        (
            "time,bad\n1200,1",
            "--failed-column",
            Hints { failed_column: Some("bad".into()), ..none() },
        ),
        ("time,prod\n1200,0", "--all-failed", Hints { all_failed: true, ..none() }),
        (
            "time,cause\n1200,boom",
            "--failed-values",
            Hints { failed_values: vec!["Boom".into()], ..none() },
        ),
        (
            "start,end\n01/02/2025 1:00,01/02/2025 1:20",
            "--date-order",
            Hints { date_order: Some(DateOrder::Mdy), ..none() },
        ),
    ];
    for (text, remedy, hints) in cases {
        let problem = parse(text, &none()).unwrap_err().to_string();
        assert!(problem.contains(remedy), "{text:?}: {problem}");
        assert_eq!(runs_with(text, &hints)[0], (1200.0, true), "{text:?}");
    }
}

#[test]
fn a_bad_row_is_named_by_its_line() {
    for (row, cause) in [
        ("-3,1", "`-3`"),
        ("NaN,1", "`NaN`"),
        ("Total,1", "`Total`"),
        ("2025-01-31,1", "is a date"),
        ("3,", "an empty cell in `failed`"),
        ("3,2", "`2` in `failed`"),
        ("3,5,1", "more than 2 cells"),
        ("\"3,1", "never closed"),
    ] {
        let text = format!("Runs\ntime,failed\n1,1\n\n{row}\n4,1\n");
        let problem = parse(&text, &Hints::default()).unwrap_err().to_string();
        assert!(problem.starts_with("line 5: ") && problem.contains(cause), "{problem}");
    }
}

#[test]
fn what_is_left_out_or_pooled_is_noted() {
    for (text, note) in [("1,1\n2,0\n3,2", "one number"), ("1736762400", "Unix dates")] {
        assert!(parse(text, &Hints::default()).unwrap().notes.concat().contains(note));
    }
    let text = "service,start,end\na,1,3\nb,2,7\na,3,\n";
    let notes = parse(text, &Hints::default()).unwrap().notes.concat();
    assert!(notes.contains("no end yet: line 4") && notes.contains("--process"), "{notes}");
    assert_eq!(
        runs_with(text, &Hints { process: Some("b".into()), ..Hints::default() }),
        [(5.0, true)]
    );
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: proptest::test_runner::RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn any_text_gives_valid_runs_or_an_error(
        text in "(time,failed\n|start;end\n|date,age\n|)([0-9]{1,4}|[-+:/.,;\" \né]|[hTP]|UTC|pm){0,24}"
    ) {
        if let Ok(past) = parse(&text, &Hints::default()) {
            prop_assert!(past.runs.iter().all(|run| run.age.is_finite() && run.age >= 0.0));
        }
    }
}
