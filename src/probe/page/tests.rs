use super::*;

fn page(text: &str) -> Page {
    Page::read(text.as_bytes()).unwrap()
}

fn scraper() -> Scraper {
    Scraper::new(vec!["/".into(), "/internal/up".into()])
}

fn heap(text: &str) -> Option<(f64, Option<f64>)> {
    scraper().take(&page(text)).heap.map(|heap| (heap.used, heap.limit))
}

/// A line for each metric of each pool, whose numbers are in the order of `metrics`.
fn pools(metrics: &[&str], pools: &[(&str, &[i32])]) -> String {
    let lines = pools.iter().flat_map(|(labels, values)| {
        metrics
            .iter()
            .zip(*values)
            .map(move |(name, value)| format!("{name}{{{labels},}} {value}\n"))
    });
    lines.collect()
}

#[test]
fn a_jvm_counts_only_the_pools_of_its_heap_and_no_garbage_that_it_can_leave_out() {
    let micrometer = |all| heap(&pools(&["jvm_memory_used_bytes", "jvm_memory_max_bytes"], all));
    let g1: &[(_, &[_])] = &[
        (r#"area="heap",id="G1 Eden Space""#, &[20, -1]),
        (r#"area="heap",id="G1 Survivor Space""#, &[2, -1]),
        (r#"area="heap",id="G1 Old Gen""#, &[30, 64]),
        (r#"area="nonheap",id="Compressed Class Space""#, &[9, 1024]),
    ];
    assert_eq!(micrometer(g1), Some((32.0, Some(64.0))));
    let full: &[(_, &[_])] = &[
        (r#"area="heap",id="PS Eden Space""#, &[12, 13]),
        (r#"area="heap",id="PS Survivor Space""#, &[0, 4]),
        (r#"area="heap",id="PS Old Gen""#, &[43, 43]),
    ];
    assert_eq!(micrometer(full), Some((55.0, Some(56.0))));
    assert_eq!(micrometer(&[(r#"area="heap""#, &[5, -1])]), Some((5.0, None)));

    for [used, max] in [["used_bytes", "max_bytes"], ["bytes_used", "bytes_max"]] {
        let names = [used, max, "collection_used_bytes"].map(|it| format!("jvm_memory_pool_{it}"));
        let client_java = |all| heap(&pools(&names.each_ref().map(String::as_str), all));
        let z: &[(_, &[_])] = &[
            (r#"pool="ZGC Young Generation""#, &[40, 64, 3]),
            (r#"pool="ZGC Old Generation""#, &[20, 64, 15]),
            (r#"pool="Metaspace""#, &[9, 1024]),
        ];
        assert_eq!(client_java(z), Some((18.0, Some(64.0))));
        let stale: &[(_, &[_])] =
            &[(r#"pool="G1 Old Gen""#, &[30, 64, 0]), (r#"pool="G1 Eden Space""#, &[20, -1, 0])];
        assert_eq!(client_java(stale), Some((30.0, Some(64.0))));
    }
    let areas: &[(_, &[_])] = &[(r#"area="heap""#, &[5, 64]), (r#"area="nonheap""#, &[9, -1])];
    let oldest = pools(&["jvm_memory_bytes_used", "jvm_memory_bytes_max"], areas);
    assert_eq!(heap(&oldest), Some((5.0, Some(64.0))));
    let otel = pools(
        &["jvm_memory_used_bytes", "jvm_memory_limit_bytes", "jvm_memory_used_after_last_gc_bytes"],
        &[(r#"jvm_memory_pool_name="Shenandoah",jvm_memory_type="heap""#, &[50, 64, 20])],
    );
    assert_eq!(heap(&otel), Some((20.0, Some(64.0))));
}

#[test]
fn the_other_runtimes_give_what_a_collection_left_where_they_can() {
    for (text, expected) in [
        ("nodejs_heap_size_used_bytes 9", Some((9.0, None))),
        (
            "nodejs_heap_size_used_bytes 9\nnodejs_heap_space_size_used_bytes{space=\"old\"} 4\n\
             nodejs_heap_space_size_used_bytes{space=\"new\"} 3\n\
             nodejs_heap_space_size_used_bytes{space=\"large_object\"} 2",
            Some((6.0, None)),
        ),
        (
            "go_memstats_heap_alloc_bytes 9\ngo_gc_gomemlimit_bytes 9.223372036854776e+18",
            Some((9.0, None)),
        ),
        (
            "go_memstats_heap_alloc_bytes 9\ngo_gc_heap_live_bytes 4\ngo_gc_gomemlimit_bytes 2e1",
            Some((4.0, Some(20.0))),
        ),
        (
            "dotnet_total_memory_bytes 9\ndotnet_gc_memory_total_available_bytes 20",
            Some((9.0, Some(20.0))),
        ),
        (
            "dotnet_total_memory_bytes 9\n\
             dotnet_gc_last_collection_heap_size_bytes{gc_heap_generation=\"gen2\"} 3 1721198393274\n\
             dotnet_gc_last_collection_heap_size_bytes{gc_heap_generation=\"loh\"} 1 1721198393274",
            Some((4.0, None)),
        ),
        ("go_gc_heap_live_bytes 0", None),
        ("go_gc_heap_live_bytes NaN\nnodejs_heap_size_used_bytes +Inf", None),
        ("<html>nodejs_heap_size_used_bytes 9", None),
    ] {
        assert_eq!(heap(text), expected, "{text}");
    }
}

#[test]
fn a_run_stays_with_the_metrics_that_it_began_with() {
    let mut scraper = scraper();
    scraper.take(&page("go_memstats_heap_alloc_bytes 9\nhttp_requests_total 5"));
    let later =
        scraper.take(&page("go_gc_heap_live_bytes 4\nhttp_server_requests_seconds_count 9"));
    assert_eq!(later, Scrape::default());
}

/// For each route, the seconds and the number of its requests.
fn timed(routes: &[(&str, f64, f64)]) -> Page {
    let lines = routes.iter().map(|(route, sum, count)| {
        format!(
            "shop_http_request_duration_seconds_bucket{{path=\"{route}\",le=\"1\"}} 1 # {{id=\"a\"}} 1\r\n\
             shop_http_request_duration_seconds_sum{{path=\"{route}\",code=\"200\"}} {sum} 17.5\r\n\
             shop_http_request_duration_seconds_count{{code=\"200\",path=\"{route}\"}} {count}\r\n\
             shop_http_request_duration_seconds_created{{path=\"{route}\"}} 1e9\r\n\
             client_http_request_duration_seconds_count {sum}\r\n"
        )
    });
    page(&(String::from_iter(lines) + "# EOF\n"))
}

#[test]
fn latency_is_the_mean_of_the_work_since_the_page_before() {
    let mut scraper = scraper();
    let mut take = |routes: &[_]| {
        let scrape = scraper.take(&timed(routes));
        (scrape.latency, scrape.count.unwrap())
    };
    assert_eq!(take(&[("/", 50.0, 10.0)]), (None, 10.0), "those may be of any age");
    assert_eq!(take(&[("/", 52.0, 11.0), ("/new", 4.0, 2.0)]), (Some(2.0), 13.0));
    let ours =
        ["/metrics", "/actuator/info", "/api/Health/", "/internal/up"].map(|it| (it, 9.0, 9.0));
    assert_eq!(take(&[&ours[..], &[("/", 52.0, 11.0)]].concat()), (None, 13.0), "there were none");
    assert_eq!(take(&[("/", 1.0, 2.0), ("/new", 4.0, 2.0)]), (Some(0.5), 15.0), "one was reset");
    assert_eq!(take(&[("/", f64::NAN, 3.0), ("/new", 7.0, 3.0)]), (Some(3.0), 17.0));
}

#[test]
fn a_timer_in_milliseconds_is_known_from_its_announcement() {
    let (mut scraper, name) = (scraper(), "http_server_duration_milliseconds");
    assert_eq!(scraper.take(&page(&format!("# TYPE {name} histogram\n"))).count, Some(0.0));
    let scrape = scraper.take(&page(&format!("{name}_sum 500\n{name}_count 2")));
    assert_eq!((scrape.latency, scrape.count), (Some(0.25), Some(2.0)));
}

#[test]
fn a_long_page_is_read_and_one_past_a_bound_gives_nothing() {
    let long_line = format!("{}go_gc_heap_live_bytes 1\n", "#".repeat(LONGEST_LINE as usize));
    assert_eq!(heap(&(long_line.repeat(100) + "go_gc_heap_live_bytes 4")), Some((4.0, None)));
    assert!(matches!(Page::read(std::io::repeat(b'a')), Err(PageError::TooLarge)));
    let many = "http_requests_total 1\n".repeat(MOST_KEPT_SERIES + 1);
    assert!(matches!(Page::read(many.as_bytes()), Err(PageError::TooManySeries)));
}
