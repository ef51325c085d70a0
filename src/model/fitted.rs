//! The learner's constants that were fitted by simulation. `benches/fit.py` fits them again.
//!
//! Odds and likelihood ratios are natural logarithms.

/// Other values to try, by name, in a build with the feature `fit`.
#[cfg(feature = "fit")]
pub static TRIED: std::sync::OnceLock<std::collections::BTreeMap<String, f64>> =
    std::sync::OnceLock::new();

/// `benches/fit.py` reads and rewrites the lines below. It tries values `step` apart.
macro_rules! fitted {
    ($($(#[$doc:meta])* $name:ident = $value:literal, step $step:literal;)*) => {$(
        $(#[$doc])*
        pub fn $name() -> f64 {
            #[cfg(feature = "fit")]
            if let Some(value) = TRIED.get().and_then(|tried| tried.get(stringify!($name))) {
                return *value;
            }
            $value
        }
    )*};
}

// From lifetimes to an age.
fitted! {
    /// The weight of each family of shapes before any run. They lean to sharp wear, because
    /// overlooking that costs most.
    prior_ageless = 0.018, step 0.008;
    prior_wear = 0.88, step 0.2;
    prior_background = 0.034, step 0.015;
    prior_infancy = 0.02, step 0.009;
    prior_workloads = 0.048, step 0.02;
    /// The prior of a scale falls as this power of it: a lifetime that no run has neared is less likely.
    scale_tilt = 0.07, step 0.03;
    /// What a longer run may cost over the best, as a share, after one run that failed.
    first_margin = 0.018, step 0.008;
    /// It is this much more where aging is wholly in doubt.
    doubt_margin = 0.05, step 0.02;
    /// The margin falls as these powers of the numbers of failures and runs.
    margin_by_failures = 0.5, step 0.15;
    margin_by_runs = 0.15, step 0.07;
    /// Restarts must save this share of the cost to be worth making.
    least_saving = 0.01, step 0.004;
    /// They must save this much more where aging is wholly in doubt.
    doubt_saving = 0.1, step 0.04;
}

// From readings and causes to a verdict.
fitted! {
    /// The odds of aging at which a schedule begins.
    odds_to_act = 1.2, step 0.4;
    /// They are this much lower for each failure after the second.
    relief_per_failure = 0.15, step 0.15;
    /// The odds of aging, before the ages are looked at, when a run fails with nothing used up.
    odds_when_flat = -0.5, step 0.4;
    /// These two are added if somebody or the kernel killed it, and if it may have been an outage.
    odds_when_killed = -1.5, step 0.5;
    odds_in_an_outage = -2.5, step 0.8;
    /// The likelihood ratio by which a reading has to beat uptime, if each failure ended its climb.
    bar_for_a_climb = -1.0, step 0.5;
}

// From a run's jumps to a margin under its limit.
fitted! {
    /// The jumps of the current run count as much as the largest of so many past runs.
    own_jumps_weight = 2.0, step 0.8;
    /// Jumps are feared as if a failure cost this many times as much. It makes up for the doubt
    /// about their size, and for those that come when the level is still far off.
    jump_caution = 1.0, step 0.35;
    /// The next sample may bring this many times as much as the last few did.
    quickening = 1.4, step 0.3;
}
