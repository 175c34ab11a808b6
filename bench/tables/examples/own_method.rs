//! Compares a method of one's own with the others: `own_method ROUTES FOLDER`.

use std::collections::BTreeMap;
use std::path::PathBuf;

use anyhow::{Result, bail};
use oche_table_tools::NameTable;
use oche_table_tools::experiment::{Experiment, OwnMethod};
use oche_tables::Name;
use oche_tables::route_file::RouteFile;

struct BTree;
struct Tree(BTreeMap<Box<[u8]>, u32>);

impl OwnMethod for BTree {
    fn title(&self) -> String {
        "B-tree".into()
    }

    fn build(&self, routes: &[(Name<'_>, u32)]) -> Result<Box<dyn NameTable>> {
        Ok(Box::new(Tree(
            routes.iter().map(|(name, hop)| (name.as_bytes().into(), *hop)).collect(),
        )))
    }
}

impl NameTable for Tree {
    fn lookup_batch(&self, names: &[Name<'_>], out: &mut [Option<u32>]) {
        for (name, out) in names.iter().zip(out) {
            *out = name.prefixes().filter_map(|it| self.0.get(it.as_bytes())).last().copied();
        }
    }

    fn bytes(&self) -> usize {
        self.0.keys().map(|key| key.len() + size_of::<(Box<[u8]>, u32)>()).sum()
    }
}

fn main() -> Result<()> {
    let [routes, folder] = &Vec::from_iter(std::env::args_os().skip(1).map(PathBuf::from))[..]
    else {
        bail!("give a route file and a folder");
    };
    let file = RouteFile::read(routes)?;
    let experiment = Experiment { methods: &[&BTree], ..Experiment::new("my routes", &file) };
    std::fs::create_dir_all(folder)?;
    for (name, content) in experiment.run(&|step| eprintln!("{step}"))?.files()? {
        std::fs::write(folder.join(name), content)?;
    }
    Ok(())
}
