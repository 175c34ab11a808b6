//! Writes each target's seeds to `FOLDER/TARGET/`, and prints the targets' names.

use std::path::PathBuf;
use std::{env, fs, io};

fn main() -> io::Result<()> {
    let corpus = PathBuf::from(env::args_os().nth(1).ok_or(io::Error::other("name a folder"))?);
    for (name, _, seeds) in oche_fuzz::TARGETS {
        fs::create_dir_all(corpus.join(name))?;
        for (number, seed) in seeds().iter().enumerate() {
            fs::write(corpus.join(name).join(format!("seed-{number}")), seed)?;
        }
        println!("{name}");
    }
    Ok(())
}
