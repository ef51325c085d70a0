//! Amounts as Kubernetes writes them, such as `512Mi`, `1.5G` or `129e6`.

const SUFFIXES: [(&str, f64); 15] = [
    ("Ki", (1_u64 << 10) as f64),
    ("Mi", (1_u64 << 20) as f64),
    ("Gi", (1_u64 << 30) as f64),
    ("Ti", (1_u64 << 40) as f64),
    ("Pi", (1_u64 << 50) as f64),
    ("Ei", (1_u64 << 60) as f64),
    ("n", 1e-9),
    ("u", 1e-6),
    ("m", 1e-3),
    ("k", 1e3),
    ("M", 1e6),
    ("G", 1e9),
    ("T", 1e12),
    ("P", 1e15),
    ("E", 1e18),
];

/// `None` unless it is above 0. A limit of 0 is no limit.
pub fn parse(text: &str) -> Option<f64> {
    let scaled = SUFFIXES.iter().find_map(|(end, factor)| Some((text.strip_suffix(end)?, *factor)));
    let (number, factor) = scaled.unwrap_or((text, 1.0));
    Some(number.parse::<f64>().ok()? * factor).filter(|amount| amount.is_finite() && *amount > 0.0)
}

#[test]
fn every_spelling_gives_bytes() {
    for text in ["1536Mi", "1.5Gi", "1610612736", "1610612736000m", "1.610612736e9", "1572864Ki"] {
        assert_eq!(parse(text).map(f64::round), Some(1_610_612_736.0), "{text}");
    }
    assert_eq!(parse("129M"), Some(129e6));
    for text in ["", "0", "-1Gi", "Mi", "inf", "NaN", "5 GB"] {
        assert_eq!(parse(text), None, "{text}");
    }
}
