//! What a released version stored in etcd, which every later one has to read.

use crate::coordination::fleet::keys::Prefix;
use crate::coordination::fleet::view::View;
use crate::etcd::{Change, Lease, Pair};

#[test]
fn the_records_of_0_2_are_all_understood() {
    let stored = include_str!("../../../../tests/fixtures/state-0.2/etcd.txt");
    let mut view = View::new(Prefix::of("soak"), 0, ["fleet".into()].into());
    for [key, value] in Vec::from_iter(stored.lines()).as_chunks().0 {
        let (key, value, lease) = (key.as_bytes().into(), value.as_bytes().into(), Some(Lease(1)));
        view.apply(&Change::Put(Pair { key, value, created: 1, modified: 1, lease }));
    }
    let pool = view.pool("fleet");
    assert_eq!(view.flaws("fleet").count(), 0);
    assert_eq!((pool.hosts.len(), pool.runs.len(), pool.pause.is_some()), (2, 4, true));
    assert_eq!(view.hosts.values().filter_map(|host| host.good()).count(), 2);
    assert!(view.charter.unwrap().good().is_some());
}
