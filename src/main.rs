//! The `oche` command: it parses arguments, calls a crate, and prints.
#![deny(clippy::print_stdout, clippy::print_stderr, reason = "they panic on a closed pipe")]

mod apps;
mod bench;
mod capture;
mod cases;
mod convert;
mod doctor;
mod files;
mod generator;
mod key;
mod lab;
mod manual;
mod output;
mod recovery;
mod route;
mod router;
mod show;
mod sim;
mod table;
mod top;
mod trace;
mod workload;

use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Args, CommandFactory, Parser, Subcommand};
use oche_formats::RunDir;

use crate::output::{Output, note};

/// A Named Data Networking router on AF_XDP.
#[derive(Parser)]
#[command(version, after_help = "New here? `sudo oche demo` runs three routers in a private lab.")]
struct Cli {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    global: Global,
}

#[derive(Args)]
struct Global {
    /// Print one JSON document
    #[arg(long, global = true, display_order = 100)]
    json: bool,
    /// The run folder of the router to talk to [default: /run/oche]
    #[arg(long, global = true, env = "OCHE_RUN_DIR", value_name = "DIR", display_order = 100)]
    run_dir: Option<PathBuf>,
}

impl Global {
    fn run_dir(&self) -> RunDir {
        RunDir::new(self.run_dir.clone().unwrap_or(RunDir::DEFAULT.into()))
    }
}

#[derive(Subcommand)]
enum Command {
    /// Run three routers in a private lab, fetch a file and measure traffic
    Demo(bench::Demo),
    /// Start a router, and restart its processes if they die
    Run(router::ConfigFile),
    /// Validate a configuration and its route file
    Check(router::ConfigFile),
    /// Turn an nfd.conf into a configuration, and list what is not carried over
    Convert(convert::Convert),
    /// Check this host and its NICs, and say how to mend what is amiss
    Doctor(doctor::Doctor),
    /// Watch a running router's rates
    Top(top::Top),
    /// Show the state of a running router
    #[command(subcommand)]
    Show(show::Show),
    /// Change static routes, or ask where a name would go
    #[command(subcommand)]
    Route(route::Route),
    /// Measure round trips to a prefix, or answer for one
    Ping(apps::Ping),
    /// Show the routers on the way to a name
    Trace(trace::Trace),
    /// Serve a file or a stream under a name, until interrupted
    Put(apps::Put),
    /// Fetch a file or a stream by its name
    Get(apps::Get),
    /// Compress, query and compare name tables
    Table(table::Table),
    /// Write the packets that a router sends and receives as pcapng
    Capture(capture::Capture),
    /// Make a key for routing
    Key(key::Key),
    /// Run routers in private network namespaces
    Lab(lab::Lab),
    /// Simulate a network, or reproduce the papers' experiments
    Sim(sim::Sim),
    /// Send and answer NDN traffic, to measure any forwarder
    Gen(generator::Gen),
    /// Measure oche against a baseline
    Bench(bench::Bench),
    /// Run only the process that forwards packets
    Engine(router::Process),
    /// Run only the process that decides routes
    Control(router::Process),
    /// Print a shell's completion script
    Completions(manual::Completions),
    /// Write the manual pages
    Man(manual::Man),
}

fn main() -> ExitCode {
    let Cli { command, global } = Cli::parse();
    let output = Output { json: global.json };
    let outcome = match command {
        Command::Demo(demo) => demo.run(output),
        Command::Run(file) => file.run(),
        Command::Check(file) => file.check(output),
        Command::Convert(convert) => convert.run(output),
        Command::Doctor(doctor) => doctor.run(output),
        Command::Top(top) => top.run(&global.run_dir(), output),
        Command::Completions(completions) => completions.run(Cli::command()),
        Command::Man(man) => man.run(Cli::command()),
        Command::Show(show) => show.run(&global.run_dir(), output),
        Command::Route(route) => route.run(&global.run_dir(), output),
        Command::Ping(ping) => ping.run(&global, output),
        Command::Trace(trace) => trace.run(&global, output),
        Command::Put(put) => put.run(&global, output),
        Command::Get(get) => get.run(&global, output),
        Command::Table(table) => table.run(output),
        Command::Capture(capture) => capture.run(&global.run_dir(), output),
        Command::Key(key) => key.run(output),
        Command::Sim(sim) => sim.run(output),
        Command::Gen(generator) => generator.run(output),
        Command::Lab(lab) => lab.run(output),
        Command::Bench(bench) => bench.run(output),
        Command::Engine(file) => file.engine(),
        Command::Control(file) => file.control(),
    };
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(_) if output::has_reader_left() => ExitCode::SUCCESS,
        Err(error) => {
            note!("oche: {error}");
            ExitCode::FAILURE
        }
    }
}
