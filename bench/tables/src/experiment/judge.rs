//! Checking and timing one method.

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use oche_tables::Name;

use super::Experiment;
use super::external::Program;
use super::method::{Method, Scaling};
use crate::baseline::Baseline;
use crate::race::{BURST, LookUp, Runner, quartiles, race, runner, together};
use crate::{NameTable, Progress};

/// NameFilter tries a filter for each hop, which is very slow if there are thousands.
const LONGEST_CHECK: Duration = Duration::from_secs(20);

/// What every method is measured against.
pub(super) struct Judge<'a> {
    pub experiment: &'a Experiment<'a>,
    /// From each prefix to its index.
    pub baseline: &'a Baseline,
    pub timed: &'a [Name<'a>],
    pub checked: &'a [Name<'a>],
    /// For each of `checked`, its right answers. None at all means "no route".
    pub accepted: Vec<&'a [u32]>,
    pub progress: Progress<'a>,
    pub results: Vec<Method>,
}

impl Judge<'_> {
    /// A table that is built for speed is also run on several threads.
    pub fn measure_table(&mut self, method: Method, table: &dyn NameTable) -> Result<()> {
        let look_up = |names: &[Name<'_>], out: &mut _| table.lookup_batch(names, out);
        let mut method = self.judge(Method { bytes: Some(table.bytes()), ..method }, &look_up)?;
        let Experiment { threads: most, length, .. } = *self.experiment;
        let counts = (0..).map(|power| 1 << power).take_while(|&count| count < most).chain([most]);
        let scale =
            |threads| Scaling { threads, mpps: together(&look_up, self.timed, threads, length) };
        method.scaling = counts.filter(|_| most > 1).map(scale).collect();
        self.results.push(method);
        Ok(())
    }

    /// A method with no bytes is not built for lookups, so they are checked but not timed.
    pub fn measure_singly(
        &mut self,
        method: Method,
        look_up: impl Fn(Name<'_>) -> Option<u32> + Sync,
    ) -> Result<()> {
        let method = self.judge(method, &|names, out| {
            names.iter().zip(out).for_each(|(&name, out)| *out = look_up(name))
        })?;
        self.results.push(method);
        Ok(())
    }

    pub fn measure_program(
        &mut self,
        id: &str,
        command: &str,
        routes: &[(Name<'_>, u32)],
    ) -> Result<()> {
        (self.progress)(&format!("measuring {command}"));
        let (mut program, start) = (Program::start(command)?, Instant::now());
        let (bytes, exact) = program.build(routes)?;
        let build_ms = start.elapsed().as_secs_f64() * 1e3;
        let mut method = Method { exact, ..Method::new(id, command, build_ms, Some(bytes)) };
        self.check(&mut method, &program.answer(self.checked)?)?;
        let answers = program.answer(self.timed)?;
        self.time(&mut method, program.runner(&answers))?;
        self.results.push(method);
        Ok(())
    }

    fn judge(&self, mut method: Method, look_up: LookUp<'_>) -> Result<Method> {
        (self.progress)(&format!("measuring {}", method.title));
        let (start, mut out, mut answers) = (Instant::now(), [None; BURST], Vec::new());
        for names in self.checked.chunks(BURST).take_while(|_| start.elapsed() < LONGEST_CHECK) {
            look_up(names, &mut out);
            answers.extend(&out[..names.len()]);
        }
        self.check(&mut method, &answers)?;
        self.time(&mut method, runner(look_up, self.timed))?;
        Ok(method)
    }

    /// Fails if a method that should be exact has given one wrong answer.
    fn check(&self, method: &mut Method, answers: &[Option<u32>]) -> Result<()> {
        let is_wrong = |&at: &usize| {
            !answers[at].map_or(self.accepted[at].is_empty(), |it| self.accepted[at].contains(&it))
        };
        let wrong = Vec::from_iter((0..answers.len()).filter(is_wrong));
        (method.wrong_answers, method.names_checked) = (wrong.len(), answers.len());
        let hop = |hop: Option<&u32>| hop.map_or("no route".into(), u32::to_string);
        ensure!(
            !method.exact || wrong.is_empty(),
            "{} should be exact, and gave {} wrong answers: for {}, {} in place of {}",
            method.title,
            wrong.len(),
            self.checked[wrong[0]],
            hop(answers[wrong[0]].as_ref()),
            hop(self.accepted[wrong[0]].first()),
        );
        Ok(())
    }

    fn time(&self, method: &mut Method, mut own: Runner<'_>) -> Result<()> {
        let Some(bytes) = method.bytes else { return Ok(()) };
        let look_up = |names: &[Name<'_>], out: &mut _| self.baseline.lookup_batch(names, out);
        let (mut map, mut rates, mut ratios) =
            (runner(&look_up, self.timed), Vec::new(), Vec::new());
        let mut own: Runner<'_> = Box::new(&mut own);
        for _ in 0..self.experiment.repeats.max(1) {
            let [ours, baseline] = race([&mut own, &mut map], self.experiment.length)?;
            rates.push(ours.median());
            ratios.push(ours.over(&baseline)[1]);
        }
        let spread = |all: Vec<f64>| {
            let extreme = |pick| all.iter().copied().reduce(pick);
            (extreme(f64::min as fn(_, _) -> _), extreme(f64::max), Some(quartiles(all)[1]))
        };
        (method.mpps_low, method.mpps_high, method.mpps) = spread(rates);
        (method.ratio_low, method.ratio_high, method.ratio) = spread(ratios);
        method.bytes_per_prefix = Some(bytes as f64 / self.experiment.file.len() as f64);
        Ok(())
    }
}
