//! `oche table` and `oche bench lookup`, which need no privileges.

use std::fs;
use std::io::{self, BufRead, BufReader, Write};
use std::process::{Command, Output, Stdio};

use serde_json::Value;
use tempfile::TempDir;

use crate::support::{OCHE, assert_fails, stdout};

const ROUTES: &str = "/a x,y\n/b y,x\n/c y\n/c/d z\n";

/// A folder that holds `routes`, and commands that run in it.
struct Folder(TempDir);

impl Folder {
    fn new() -> Self {
        let folder = Self(tempfile::tempdir().unwrap());
        folder.write("routes", ROUTES);
        folder
    }

    fn write(&self, file: &str, content: impl AsRef<[u8]>) {
        fs::write(self.0.path().join(file), content).unwrap();
    }

    fn read(&self, file: &str) -> Vec<u8> {
        fs::read(self.0.path().join(file)).unwrap()
    }

    fn command(&self, line: &str) -> Command {
        let mut command = Command::new(OCHE);
        command.args(line.split(' ')).current_dir(&self.0);
        command
    }

    fn run(&self, line: &str, input: &str) -> io::Result<Output> {
        self.write("input", input);
        self.command(line).stdin(fs::File::open(self.0.path().join("input"))?).output()
    }

    #[track_caller]
    fn json(&self, line: &str) -> Value {
        serde_json::from_str(&stdout(self.run(&format!("{line} --json"), ""))).unwrap()
    }
}

#[test]
fn a_compiled_table_of_any_layout_answers_as_its_route_file_does() {
    let (folder, names) = (Folder::new(), "/a/1\r\n\nndn:/c/d/\n/cd\n");
    let answers = "/a/1\tx,y\nndn:/c/d/\tz\n/cd\t-\n";
    assert_eq!(stdout(folder.run("table lookup routes", names)), answers);
    assert_eq!(stdout(folder.run("table lookup - /b", ROUTES)), "/b\ty,x\n");
    for layout in ["exact", "plain", "succinct", "compact"] {
        let report = folder.json(&format!("table compress routes -o table --layout {layout}"));
        assert_eq!([&report["prefixes"], &report["entries"], &report["exceptions"]], [4, 5, 0]);
        assert_eq!(report["bytes"], folder.read("table").len());
        assert_eq!(report["wrong_answer_bound"] != 0.0, layout == "compact");
        assert!(report["build_ms"].is_number());
        assert_eq!(stdout(folder.run("table lookup table", names)), answers);
    }
    assert_eq!(folder.json("table lookup table /a")["answers"][0]["hops"], Value::from(["x", "y"]));
}

#[test]
fn fewer_entries_do_when_any_one_hop_will() {
    let folder = Folder::new();
    assert_eq!(folder.json("table compress routes --hops best")["entries"], 4);
    assert_eq!(folder.json("table compress routes --hops any")["entries"], 3);
}

#[test]
fn a_lookup_answers_each_line_before_the_next_is_written() {
    let folder = Folder::new();
    let mut child = folder
        .command("table lookup routes")
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    let mut answers = BufReader::new(child.stdout.take().unwrap()).lines();
    for (name, answer) in [("/c\n", "/c\ty"), ("/x\r\n\r\n", "/x\t-")] {
        child.stdin.as_mut().unwrap().write_all(name.as_bytes()).unwrap();
        assert_eq!(answers.next().unwrap().unwrap(), answer);
    }
    assert!(child.wait().unwrap().success());
}

#[test]
fn damage_is_refused_and_a_failure_leaves_every_file_as_it_was() {
    let folder = Folder::new();
    folder.json("table compress routes -o table");
    let table = folder.read("table");
    let changed = |at: usize| [&table[..at], &[table[at] ^ 2], &table[at + 1..]].concat();
    for (bytes, cause) in [
        (table[..5].to_vec(), "truncated"),
        (table[..100].to_vec(), "truncated"),
        (changed(0), "damaged"),
        (changed(16), "format version 3"),
        (changed(100), "checksum"),
    ] {
        folder.write("broken", bytes);
        assert_fails(folder.run("table lookup broken", "/a\n"), &["broken: ", cause]);
    }
    assert_fails(
        folder.run("table compress - -o table", "/a x\n/a y\n"),
        &["standard input:2", "line 1"],
    );
    assert_fails(
        folder.run("table compress routes -o ./routes", ""),
        &["both the input and the output"],
    );
    assert_fails(folder.run("table compress table", ""), &["this is a compiled table"]);
    assert_fails(
        folder.run("table lookup table", "/a\nb\n"),
        &["standard input:2", "starts with `/`"],
    );
    assert_eq!((folder.read("table"), folder.read("routes")), (table, ROUTES.into()));
}

#[test]
fn imported_and_generated_routes_can_be_compressed() {
    let folder = Folder::new();
    let imported =
        folder.run("table import - --name-column site --hop-column 1", "via;site\nx;a.example\n");
    assert_eq!(stdout(imported), "/example/a x\n");
    folder.json("table generate 500 --distribution uniform -o made");
    assert_eq!(folder.json("table compress made")["prefixes"], 500);
    assert_eq!(
        stdout(folder.run("table generate 500 --distribution uniform", "")).as_bytes(),
        folder.read("made")
    );
}

#[test]
fn one_command_takes_a_list_of_hosts_to_results_with_plots() {
    let folder = Folder::new();
    let hosts = |from: u32| {
        (from..from + 300).map(|n| format!("h{n}.site{}.example\n", n % 7)).collect::<String>()
    };
    folder.write("<june>", hosts(0));
    folder.write("july", hosts(40));
    let report =
        folder.json("table experiment <june> --updates july --seconds 0.005 --threads 2 -o out");
    assert_eq!(report, serde_json::from_slice::<Value>(&folder.read("out/results.json")).unwrap());
    assert_eq!([0, 1, 2].map(|kind| &report["updates"]["kinds"][kind]["count"]), [40, 0, 40]);

    let methods = report["methods"].as_array().unwrap();
    let entries = |id: &str| {
        methods.iter().find(|method| method["method"] == id).unwrap()["entries"].as_u64()
    };
    assert!(entries("consert") < entries("binary") && entries("binary") <= entries("trie"));
    let [csv, page] = ["out/methods.csv", "out/report.html"]
        .map(|file| String::from_utf8(folder.read(file)).unwrap());
    assert_eq!(csv.lines().count(), 1 + methods.len());
    assert!(
        page.matches("<svg").count() == 6
            && page.contains("&lt;june&gt;")
            && page.contains("made up")
    );

    let treatments =
        &folder.json("table experiment routes --seconds 0.005 --hops any")["treatments"];
    assert_eq!([0, 1, 2].map(|at| &treatments[at]["entries"]), [5, 4, 3]);
}

#[test]
fn the_lookup_benchmark_has_the_fields_of_every_benchmark() {
    let folder = Folder::new();
    let report = folder.json("bench lookup --routes routes --seconds 0.01 --html page");
    assert!(String::from_utf8(folder.read("page")).unwrap().contains("Zipf, compact"));
    assert_eq!(
        (&report["case"], &report["loss"], &report["generator_bound"]),
        (&"lookup".into(), &0.0.into(), &false.into())
    );
    let rates = [
        &report["oche_mpps"],
        &report["baseline_mpps"],
        &report["ratio"],
        &report["zipf"]["ratio"],
        &report["misses"]["ratio"],
    ];
    assert!(
        rates.iter().all(|rate| rate.as_f64() > Some(0.0)) && report["baseline"].is_string(),
        "{report}"
    );
    assert!(report["compact"]["names_checked"].as_u64() > Some(1_000_000));
}

const EXAMPLES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/docs/examples");

/// `oche table experiment` on the paper's example, with a program's method.
fn with_method(folder: &tempfile::TempDir, method: &str) -> std::io::Result<std::process::Output> {
    let mut command = std::process::Command::new(OCHE);
    command.args(["table", "experiment", &format!("{EXAMPLES}/paper.txt"), "--method", method]);
    let rest = "--json --seconds 0.005 --repeats 2 --threads 2 --names trace";
    std::fs::write(folder.path().join("trace"), "/google/maps/x\nwww.example.com\n/google\n")?;
    command.args(rest.split(' ')).current_dir(folder).output()
}

#[test]
fn a_program_of_ones_own_is_checked_and_timed_on_ones_own_trace() {
    let (folder, method) =
        (tempfile::tempdir().unwrap(), format!("python3 '{EXAMPLES}/method.py'"));
    let report: Value = serde_json::from_str(&stdout(with_method(&folder, &method))).unwrap();
    let methods = report["methods"].as_array().unwrap();
    let (own, figure) = (methods.last().unwrap(), |it: &Value| it.as_f64().unwrap());
    assert_eq!((&own["method"], &own["wrong_answers"]), (&"program-1".into(), &0.into()));
    assert!(figure(&own["names_checked"]) > 30_000.0 && report["trace_names"] == 3);
    assert!(0.0 < figure(&own["mpps_low"]) && figure(&own["mpps_low"]) < figure(&own["mpps_high"]));
    assert_eq!(methods[0]["scaling"][1]["threads"], 2);
    let page = std::fs::read_to_string(folder.path().join("oche-experiment/report.html")).unwrap();
    assert!(page.contains("<code>oche table experiment ") && page.contains("The smallest exact"));

    let source = std::fs::read_to_string(format!("{EXAMPLES}/method.py")).unwrap();
    for (right, wrong, message) in [
        ("name.rpartition(\"/\")[0]", "\"\"", "should be exact, and gave"),
        ("print(sum(", "print(1 + sum(", "it answered `time` with"),
        ("names = read_lines(count)", "return", "it ended"),
    ] {
        std::fs::write(folder.path().join("bad.py"), source.replace(right, wrong)).unwrap();
        assert_fails(with_method(&folder, "python3 bad.py"), &["--method", message]);
    }
}

#[test]
fn the_manual_shows_the_papers_example_as_the_command_draws_it() {
    let folder = Folder::new();
    folder.write("paper", include_str!("../../docs/examples/paper.txt"));
    let drawn = stdout(folder.run("table show paper --draw", ""));
    assert!(include_str!("../../docs/experiments.md").contains(&drawn), "{drawn}");
    let listed = stdout(folder.run("table show paper", ""));
    assert!(
        listed.contains("/google/# ") && listed.contains("/google/news (exception)"),
        "{listed}"
    );
}

#[test]
fn made_up_hops_stay_marked_in_the_file_that_import_writes() {
    let folder = Folder::new();
    folder.write("hosts", "a.example\n");
    folder.json("table import hosts -o made");
    assert_eq!(folder.json("table import made")["synthetic_hops"], true);
    assert_eq!(folder.json("table import routes")["synthetic_hops"], false);
}

#[test]
fn a_path_cannot_command_the_terminal() {
    assert_fails(Folder::new().run("table compress \u{1b}[31mred", ""), &["\\u{1b}[31mred"]);
}

#[test]
fn a_sweep_writes_csv_and_plots() {
    let folder = Folder::new();
    folder.json("sim grid:2x2 --sweep rate=10,20 --seeds 2 -o out");
    let [csv, page] = ["out/runs.csv", "out/report.html"]
        .map(|file| String::from_utf8(folder.read(file)).unwrap());
    assert!(csv.starts_with("rate,seed,converged,") && csv.lines().count() == 5, "{csv}");
    assert_eq!(page.matches("<svg").count(), 5);
}
