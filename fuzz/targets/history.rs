#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| _ = rejuvd::fuzz::history(input));
