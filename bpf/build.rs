//! Compiles the XDP program, which the library then embeds.

use std::env;
use std::process::Command;

const SOURCE: &str = "src/redirect.bpf.c";

fn main() {
    println!("cargo::rerun-if-changed={SOURCE}");
    println!("cargo::rerun-if-env-changed=CLANG");
    let variable = |name| env::var(name).expect("cargo sets it");
    let clang = env::var("CLANG").unwrap_or_else(|_| "clang".into());
    let status = Command::new(&clang)
        .args(["-target", "bpf", "-O2", "-g", "-Wall", "-Wextra", "-c", SOURCE])
        // A newer clang would use instructions that the oldest supported kernel lacks.
        .arg("-mcpu=v2")
        // Debian keeps <asm/*.h> here, where clang does not look when it compiles for BPF.
        .arg(format!("-I/usr/include/{}-linux-gnu", variable("CARGO_CFG_TARGET_ARCH")))
        .args(["-o", &format!("{}/redirect.o", variable("OUT_DIR"))])
        .status()
        .unwrap_or_else(|error| panic!("cannot run {clang}: {error}; `make deps` installs it"));
    assert!(status.success(), "{clang} could not compile {SOURCE}");
}
