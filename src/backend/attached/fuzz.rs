//! Pidfiles with any contents.

use super::find::read_pidfile;

#[test]
fn a_pidfile_gives_only_a_number_that_it_holds() {
    let file = tempfile::NamedTempFile::new().unwrap();
    crate::fuzz::bytes(&["4242\n", "\u{feff} 17\r\n/data\n", "1\x002\x00"], 1000, |bytes| {
        std::fs::write(file.path(), bytes).unwrap();
        if let Ok((Some(pid), _)) = read_pidfile(file.path()) {
            assert!(crate::text::decode(bytes).contains(&pid.to_string()));
        }
    });
}
