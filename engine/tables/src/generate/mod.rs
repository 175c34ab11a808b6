//! Made-up route tables: [`table`] is shaped like a real one, and [`Expansion`] like the paper's.

mod expansion;

use fastrand::Rng;
use oche_wire::NameBuf;

pub use self::expansion::{Expansion, Popularity};
use crate::route_file::{Collector, RouteFile};

const DOMAINS: [&str; 12] =
    ["com", "org", "net", "de", "uk", "jp", "br", "edu", "fr", "io", "gov", "in"];
const HOSTS: [&str; 10] =
    ["www", "cdn", "mail", "video", "api", "shop", "news", "static", "docs", "login"];
const HOPS: usize = 32;

/// A table of exactly `prefixes` routes, which the seed decides within one version of this crate.
///
/// Names are reversed hosts, such as `/com/kodira/www`, and paths under a few of those hosts. Hops
/// are the words `1` to `32`, the lowest by far the most common, and most prefixes of one site
/// share theirs. There is no default route.
pub fn table(prefixes: usize, seed: u64) -> RouteFile {
    let mut generator =
        Generator { rng: Rng::with_seed(seed), routes: Collector::default(), prefixes };
    while generator.routes.len() < prefixes {
        generator.site();
    }
    generator.routes.finish()
}

struct Generator {
    rng: Rng,
    routes: Collector,
    prefixes: usize,
}

impl Generator {
    fn site(&mut self) {
        let domain = DOMAINS[self.skewed(DOMAINS.len())];
        let site = NameBuf::default().child(domain).child(word(&mut self.rng, 3, 6));
        let usual = self.hop();
        if self.rng.u8(..10) < 4 {
            self.add(&site, usual);
        }
        for _ in 0..self.skewed(4).max(1) {
            let host = site.clone().child(HOSTS[self.skewed(HOSTS.len())]);
            self.add(&host, usual);
            if self.rng.u8(..40) == 0 {
                self.pages(host, usual);
            }
        }
    }

    /// A tree of folders with long, wordy leaves.
    fn pages(&mut self, host: NameBuf, usual: usize) {
        let mut folders = vec![host];
        for _ in 0..=self.skewed(200) {
            let folder = folders[self.skewed(folders.len())].clone();
            let page = if self.rng.u8(..6) == 0 {
                folders.push(folder.child(word(&mut self.rng, 2, 4)));
                folders[folders.len() - 1].clone()
            } else {
                let words: Vec<_> =
                    (0..self.rng.u8(1..8)).map(|_| word(&mut self.rng, 1, 4)).collect();
                folder.child(words.join("-"))
            };
            self.add(&page, usual);
        }
    }

    fn add(&mut self, prefix: &NameBuf, usual: usize) {
        let hop = if self.rng.u8(..10) < 6 { usual } else { self.hop() };
        let line = self.routes.len() + 1;
        if line <= self.prefixes {
            // The only possible error is a name drawn twice, which keeps its first hop.
            let _ = self.routes.add(prefix.as_name(), &hop.to_string(), line);
        }
    }

    fn hop(&mut self) -> usize {
        1 + if self.rng.u8(..3) == 0 { self.rng.usize(..HOPS) } else { self.skewed(4) }
    }

    /// An index below `count`, the lower the likelier.
    fn skewed(&mut self, count: usize) -> usize {
        let draw = self.rng.f64();
        (draw * draw * draw * count as f64) as usize
    }
}

/// Something pronounceable, of this many syllables.
fn word(rng: &mut Rng, least: usize, most: usize) -> String {
    let alphabets = [&b"bcdfghjklmnprstvwz"[..], b"aeiou"].into_iter().cycle();
    let letters = alphabets.take(2 * rng.usize(least..=most));
    letters.map(|from| char::from(from[rng.usize(..from.len())])).collect()
}
