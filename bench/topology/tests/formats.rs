//! Each format, its faults, and the generators.

use std::path::{Path, PathBuf};
use std::time::Duration;

use oche_formats::text::{FileError, is_plain_word};
use oche_topology::{Link, Topology};

fn samples() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/samples")
}

fn sample(name: &str) -> Topology {
    Topology::load(&samples().join(name), 1).unwrap()
}

fn read(bytes: impl AsRef<[u8]>) -> Result<Topology, FileError> {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, bytes).unwrap();
    Topology::load(file.path(), 1)
}

fn costs(topology: &Topology) -> Vec<([usize; 2], u16)> {
    topology.links.iter().map(|link| (link.ends, link.cost)).collect()
}

#[test]
fn zoo_files_keep_parallel_links_repeated_labels_and_isolated_nodes() {
    let islands = sample("islands.gml");
    assert_eq!(islands.routers, ["North-Pier", "Harbour", "Harbour-2", "7"]);
    assert_eq!(costs(&islands), [([0, 1], 1), ([0, 1], 1), ([1, 2], 1)]);
    // Nine degrees of the equator are 1,001 km.
    assert_eq!(islands.links[0].delay.unwrap().as_micros(), 5003);
    assert_eq!((islands.links[0].bandwidth, islands.links[2].delay), (Some(1e9), None));
    let graphml = sample("islands.graphml");
    assert_eq!((graphml.routers, graphml.links), (islands.routers, islands.links));
}

#[test]
fn mini_ndn_and_ndnsim_state_what_a_link_is_like() {
    let first = Link {
        delay: Some(Duration::from_millis(5)),
        bandwidth: Some(1e7),
        loss: Some(0.02),
        queue: Some(30),
        ..Link::between(0, 2)
    };
    assert_eq!(sample("mini-ndn.conf").links[0], Link { cost: 5, ..first });
    let second = Link { bandwidth: Some(8e6), cost: 4, ..Link::between(2, 1) };
    assert_eq!(sample("ndnsim.txt").links, [first, second]);
    assert_eq!(read("a b\na s 10Mbps 1 5ms 30 0.02").unwrap().links[1], first);
}

#[test]
fn rocketfuel_lists_each_link_twice_and_it_counts_once() {
    assert_eq!(costs(&sample("rocketfuel.cch")), [([0, 1], 1), ([0, 2], 1)]);
    let weights = sample("weights.intra");
    assert_eq!(weights.routers, ["North-Pier-XX1", "Bay-XX2", "Cove3"]);
    assert_eq!(costs(&weights), [([0, 1], 5), ([1, 2], 8)]);
}

#[test]
fn an_edge_list_reads_alike_however_it_was_saved() {
    let clean = sample("edges.txt");
    assert_eq!(costs(&clean), [([0, 1], 3), ([1, 2], 1), ([2, 0], 12)]);
    for text in [
        "\u{feff}# ring\r\n a\tb 3\r\n\r\nb c {}\r\nc a 12.0 # last",
        "Source,Target,Weight\n\"a\", \"b\",3\nb,c,\n,,\nc,a,12\n",
        "a;b;3\nb;c;1\nc;a;12",
    ] {
        assert_eq!(read(text).unwrap(), clean, "{text:?}");
    }
}

#[test]
fn a_bad_file_gives_the_line_and_the_cause() {
    let deep = format!("<graphml>\n{}", "<a>".repeat(100_000));
    for (text, cause) in [
        ("from,to,cost\na,b,#N/A", "not `#N/A`"),
        ("x y\na b 0", "cost"),
        ("x y\na b 1,5", "cost"),
        ("x y\na ../b", "name"),
        ("x y\na b 1 2", "two routers"),
        ("x y\na b 1Mbps 1 soon", "`soon` is not a time"),
        ("graph [ node [ id 1 ]\nedge [ source 1 target 2 ] ]", "`2`, which is not a declared"),
        ("graph [ node [ id 1 ]\nnode [ id 1 ] ]", "declared twice"),
        ("graph [\nnode [ label \"a ] ]", "closing quote"),
        ("graph [\nnode [ id 1", "closing `]`"),
        ("graph [ node [ id 1\nnode [ id 2 ] ]", "check the brackets"),
        ("<graphml><graph>\n<node/></graph></graphml>", "has no id"),
        ("<graphml><graph>\n</graphml>", "not well-formed"),
        (&deep, "nest"),
        ("[links]\na:b", "`a`, which is not a declared"),
        ("[nodes]\n[link]", "the sections are"),
        ("1 @A (1) -> <2> =a r0\n2 @B (1) -> <1 =b r0", "closing `>`"),
        ("A+B1 C2 1\nC2 A+B1 heavy", "not `heavy`"),
    ] {
        let error = read(text).unwrap_err();
        assert!(error.line == Some(2) && error.cause.contains(cause), "{cause}: {error}");
    }
    assert!(read("# nothing").unwrap_err().cause.contains("no router"));
}

#[test]
fn a_damaged_file_is_refused_or_gives_a_sound_topology() {
    let mut random = fastrand::Rng::with_seed(1);
    for entry in samples().read_dir().unwrap() {
        let clean = std::fs::read(entry.unwrap().path()).unwrap();
        for _ in 0..150 {
            let mut bytes = clean.clone();
            let at = random.usize(..bytes.len());
            let patch = ["", "\n", "[", "]", "\"", "é", "-", "9e99", " "][random.usize(..9)];
            bytes.splice(at..bytes.len().min(at + random.usize(..6)), patch.bytes());
            let Ok(Topology { routers, links, .. }) = read(bytes) else { continue };
            assert!(routers.iter().all(|name| is_plain_word(name)));
            let is_sound = |&Link { ends: [a, b], .. }: &Link| a != b && a.max(b) < routers.len();
            assert!(links.iter().all(is_sound));
        }
    }
}

#[test]
fn generators_follow_their_recipe_and_seed() {
    let make = |recipe: &str, seed| Topology::load(Path::new(recipe), seed);
    let size = |recipe| make(recipe, 1).map(|made| (made.routers.len(), made.links.len())).unwrap();
    assert_eq!((size("grid:3x4"), size("isp:154")), ((12, 17), (154, 183)));
    assert_eq!(size("random:10:1x1:2"), (10, 45));
    assert_eq!(make("random:30", 1), make("random:30", 1));
    assert_ne!(make("random:30", 1), make("random:30", 2));
    for recipe in ["grid:3", "grid:0x2", "grid:1000x1000", "isp:2.5", "random:9000:1x1:5"] {
        assert!(make(recipe, 1).is_err(), "{recipe}");
    }
}

#[test]
fn an_edge_lists_head_chooses_its_columns() {
    let plain = read("a b 5\nb c").unwrap();
    for text in [
        "Source,Target,Type,Weight\na,b,Undirected,5\nb,c,Undirected,",
        "sep=,\nOur network,,\nfrom,to,cost\na,b,5\nb,c,",
        "cost;to;from\n5;b;a\n;c;b",
    ] {
        let Topology { routers, links, .. } = read(text).unwrap();
        assert_eq!((&routers, &links), (&plain.routers, &plain.links), "{text}");
    }
    let total = read("from,to,cost\na,b,5\nTotal,,5").unwrap_err().to_string();
    assert!(total.contains(":3: the row has a link's values"), "{total}");
    assert_eq!(read("a b\nsource target").unwrap().links.len(), 2);
}

#[test]
fn weights_are_costs_in_proportion_wherever_they_are_written() {
    let gml = "graph [ node [ id 0 ] node [ id 1 ] edge [ source 0 target 1 weight 0.3 ]
               edge [ source 0 target 1 weight 1.000 ] ]";
    let graphml = r#"<graphml><key id="w" for="edge" attr.name="weight"><default>10</default></key>
        <graph><node id="0"/><node id="1"/><edge source="0" target="1"><data key="w">3</data></edge>
        <edge source="0" target="1"/></graph></graphml>"#;
    let mini = "[nodes]\na: _\nb: _\n[links]\na:b delay=3ms\na:b delay=10ms";
    for text in [gml, graphml, mini, "a b 0.3\na b", "a b {'weight': 3}\na b {'weight': 10}"] {
        assert_eq!(costs(&read(text).unwrap()), [([0, 1], 3), ([0, 1], 10)], "{text}");
    }
    assert_eq!(costs(&read("from,to,length\na,b,0\nb,c,7").unwrap()), [([0, 1], 1), ([1, 2], 7)]);
    assert!(read("a b 1.000").unwrap_err().to_string().contains("may mean thousands"));
    assert_eq!(costs(&read("a b 3e6\na b 1e7").unwrap()), [([0, 1], 3000), ([0, 1], 10_000)]);
}

#[test]
fn a_delay_is_a_delay() {
    let link = Link { delay: Some(Duration::from_millis(40)), ..Link::between(0, 1) };
    assert_eq!(read("source,target,delay\na,b,40").unwrap().links, [link]);
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("latencies.intra"), "A+B1 C2 40\nC2 A+B1 40").unwrap();
    let links = Topology::load(&folder.path().join("latencies.intra"), 1).unwrap().links;
    assert_eq!(links, [Link { cost: 40, ..link }]);
}

#[test]
fn what_is_left_out_or_merged_is_told() {
    for (text, note) in [
        ("a b\nb a", "listed both ways"),
        ("a b 1\nb a 2", "directions differ"),
        ("router\na\nb\nlink\na a\na b", "to itself"),
        ("router\na\nb\nlink\na b 1Mbps 1 1ms ns3::RedQueue,MeanPktSize=100", "only the length"),
        ("from,to,length\na,b,0", "the least cost"),
        ("from,to,colour\na,b,red", "`colour` is not used"),
        ("1 @A (1) -> <9> =a r0", "no line of its own"),
    ] {
        let Topology { links, notes, .. } = read(text).unwrap();
        assert!(links.len() == 1 && notes.concat().contains(note), "{text}: {notes:?}");
    }
}

#[test]
fn names_in_any_script_can_be_recognised() {
    assert_eq!(read("Zürich Москва\n北京").unwrap().routers, ["Zurich", "Moskva", "Bei-Jing"]);
    assert_eq!(read("graph [ node [ id 0 label \"K&#246;ln\" ] ]").unwrap().routers, ["Koln"]);
}
