//! The runs of a window. Few of them are looked at between the ends of runs, so they can be packed.

use std::borrow::Cow;
use std::collections::VecDeque;
use std::ops::{Deref, DerefMut};
use std::sync::OnceLock;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::PastRun;
use super::packed::Packed;

/// A list, oldest first, which unpacks itself when it is used.
#[derive(Clone, Debug, Default)]
pub struct Runs {
    list: OnceLock<VecDeque<PastRun>>,
    /// `None` if it would be out of date, or empty.
    packed: Option<Box<Packed>>,
}

impl Runs {
    /// Gives back most of their memory, until the next use.
    pub fn pack(&mut self) {
        if let Some(list) = self.list.take().filter(|list| !list.is_empty()) {
            self.packed.get_or_insert_with(|| Packed::new(list.iter().rev()).into());
        }
    }

    /// It unpacks no more than is taken from it.
    pub fn newest_first(&self) -> impl Iterator<Item = Cow<'_, PastRun>> {
        let list = self.list.get();
        let packed = self.packed.iter().filter(move |_| list.is_none()).flat_map(|it| it.iter());
        list.into_iter().flatten().rev().map(Cow::Borrowed).chain(packed.map(Cow::Owned))
    }

    fn unpack(&self) -> VecDeque<PastRun> {
        let mut list = Vec::from_iter(self.packed.iter().flat_map(|packed| packed.iter()));
        list.reverse();
        list.into()
    }
}

impl Deref for Runs {
    type Target = VecDeque<PastRun>;

    fn deref(&self) -> &Self::Target {
        self.list.get_or_init(|| self.unpack())
    }
}

impl DerefMut for Runs {
    fn deref_mut(&mut self) -> &mut Self::Target {
        self.list.get_or_init(|| self.unpack());
        self.packed = None;
        self.list.get_mut().unwrap_or_else(|| unreachable!("it has just been unpacked"))
    }
}

impl From<VecDeque<PastRun>> for Runs {
    fn from(list: VecDeque<PastRun>) -> Self {
        Self { list: list.into(), packed: None }
    }
}

impl FromIterator<PastRun> for Runs {
    fn from_iter<I: IntoIterator<Item = PastRun>>(runs: I) -> Self {
        VecDeque::from_iter(runs).into()
    }
}

impl PartialEq for Runs {
    fn eq(&self, other: &Self) -> bool {
        **self == **other
    }
}

impl Serialize for Runs {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        (**self).serialize(out)
    }
}

impl<'de> Deserialize<'de> for Runs {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        VecDeque::deserialize(input).map(Self::from)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;
    use std::time::Duration;

    use jiff::Timestamp;
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;
    use proptest::{collection, option, sample};

    use super::*;
    use crate::events::{EndKind, Origin, Outcome, Reading, Summary};

    fn time() -> impl Strategy<Value = Timestamp> {
        (Timestamp::MIN.as_nanosecond()..=Timestamp::MAX.as_nanosecond())
            .prop_map(|nanos| Timestamp::from_nanosecond(nanos).unwrap())
    }

    fn span() -> impl Strategy<Value = Duration> {
        prop_oneof![any::<Duration>(), Just(Duration::ZERO), Just(Duration::MAX)]
    }

    prop_compose! {
        fn summary()(
            [start, end, rise]: [f32; 3],
            [limit, jump]: [Option<f32>; 2],
            [steady, at_limit, climbed, shared]: [bool; 4],
        ) -> Summary {
            Summary { start, end, rise, steady, at_limit, climbed, limit, shared, jump }
        }
    }

    prop_compose! {
        fn run()(
            (began, ended, uptime) in (option::of(time()), time(), span()),
            (downtime, robust) in (option::of(span()), option::of(span())),
            outcome in (0..3_u8).prop_map(|it| Outcome::from_repr(it).unwrap()),
            kind in (0..=EndKind::Unknown as u8).prop_map(|it| EndKind::from_repr(it).unwrap()),
            [early, outage, deployed, imported, unordered]: [bool; 5],
            readings in collection::vec((sample::select(&Reading::ALL[..]), summary()), 0..9),
            host in option::of("[ab]"),
        ) -> PastRun {
            let readings = BTreeMap::from_iter(readings).into();
            let origin = host.map(|host| Origin { host: Some(host), ..Origin::default() }.into());
            PastRun {
                began, ended, uptime, outcome, kind, early, outage, deployed, imported, unordered,
                downtime, robust, readings, origin,
            }
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            cases: 200,
            rng_seed: RngSeed::Fixed(20),
            failure_persistence: None,
            ..ProptestConfig::default()
        })]

        #[test]
        fn packing_changes_nothing(mut list in collection::vec_deque(run(), 0..8), next in run()) {
            let mut runs = Runs::from(list.clone());
            runs.pack();
            prop_assert!(runs.newest_first().eq(list.iter().rev().map(Cow::Borrowed)));
            prop_assert!(runs.list.get().is_none(), "a look at the newest unpacks nothing");
            prop_assert_eq!(&*runs, &list);
            prop_assert_eq!(runs.newest_first().count(), list.len());
            runs.pack();
            runs.push_back(next.clone());
            list.push_back(next);
            runs.pack();
            prop_assert_eq!(&*runs, &list);
            runs.clear();
            runs.pack();
            prop_assert!(runs.is_empty());
        }
    }
}
