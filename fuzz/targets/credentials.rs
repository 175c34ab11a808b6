//! See [`oche_fuzz::TARGETS`].
#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| oche_fuzz::run("credentials", input));
