//! Runs a whole machine inside one program, with its partitions spread over threads.

mod host;

use std::io::Write;
use std::ops::ControlFlow;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use dbam_schemas::command::{Command, Reply, RunPlan, RunReport, Summary};
use dbam_schemas::message::Tally;
use dbam_schemas::{PartitionId, RequestId};

use self::host::Pulse;
use crate::journal::JournalWriter;
use crate::policy::Policy;
use crate::process::books::sum;
use crate::{Allocation, Error, Process, Program, Recovery, Snapshot};

const WATCH_INTERVAL: Duration = Duration::from_millis(1);

/// A whole machine in this program, with no server. On one thread it repeats exactly from its seed.
pub struct Embedded {
    processes: Vec<Process>,
    per_thread: usize,
    journal: Option<Mutex<JournalWriter>>,
    requests: u128,
    /// Set when a call failed with messages still in flight.
    broken: bool,
}

impl Embedded {
    /// Returns once the machine is stable.
    pub fn start(
        program: Arc<Program>,
        snapshot: &Snapshot,
        threads: usize,
        journal: Option<Box<dyn Write + Send>>,
    ) -> Result<Self, Error> {
        let allocation = Allocation::new(&program, snapshot);
        let journal = journal
            .map(|output| JournalWriter::begin(output, &program, &allocation))
            .transpose()?
            .map(Mutex::new);
        let ids: Vec<_> = (0..program.settings.partitions).map(PartitionId).collect();
        let per_thread = ids.len().div_ceil(threads.max(1));
        let start = |&id: &PartitionId| {
            let mut process = Recovery::new(program.clone(), id, allocation.checkpoint(id))?.start(None);
            process.core.records.take_if(|_| journal.is_none());
            Ok::<_, Error>(process)
        };
        let processes = std::thread::scope(|scope| {
            let start_all = |ids: &[PartitionId]| ids.iter().map(start).collect::<Vec<_>>();
            let others: Vec<_> =
                ids.chunks(per_thread).skip(1).map(|ids| scope.spawn(move || start_all(ids))).collect();
            let first = start_all(&ids[..per_thread]);
            let others = others
                .into_iter()
                .flat_map(|thread| thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)));
            first.into_iter().chain(others).collect::<Result<_, _>>()
        })?;
        let mut machine = Self { processes, per_thread, journal, requests: 0, broken: false };
        machine.drive(|pulse| pulse.conductor.core.desk.recovered.then_some(()))?;
        Ok(machine)
    }

    /// Runs until `until` gives a result, which it must do only when no message is in flight.
    fn drive<T>(&mut self, until: impl FnMut(Pulse) -> Option<T>) -> Result<T, Error> {
        if std::mem::replace(&mut self.broken, true) {
            return Err(Error::Journal(
                "the machine stopped when its journal could not be written".to_owned(),
            ));
        }
        let result = host::drive(&mut self.processes, self.per_thread, self.journal.as_ref(), until)?;
        if let Some(journal) = &mut self.journal {
            journal.get_mut().unwrap_or_else(PoisonError::into_inner).rest()?;
        }
        self.broken = false;
        Ok(result)
    }

    /// The program, with the amendments so far.
    pub fn program(&self) -> &Arc<Program> {
        self.processes[0].program()
    }

    /// See [`Process::install_policy`].
    pub fn install_policy(&mut self, policy: Box<dyn Policy>) {
        self.processes[0].install_policy(policy);
    }

    fn next_request(&mut self) -> RequestId {
        self.requests += 1;
        // A snapshot can bring the ids of an earlier machine with it.
        while self.processes[0].core.books.answer_to(RequestId(self.requests)).is_some() {
            self.requests += 1;
        }
        RequestId(self.requests)
    }

    /// Runs until the plan is done. `watch` is called on this thread about every millisecond, with the steps
    /// of this run so far; `Break` pauses the run. The journal is flushed before this returns.
    pub fn run(
        &mut self,
        plan: RunPlan,
        mut watch: impl FnMut(u64) -> ControlFlow<()>,
    ) -> Result<RunReport, Error> {
        if plan.referee.is_some() {
            return Err(Error::Settings("an external policy needs a machine on a cluster".to_owned()));
        }
        let (run, mut pause) = (self.next_request(), Some(self.next_request()));
        self.processes[0].command(run, Command::Run(plan));
        let mut watched = Instant::now();
        self.drive(|Pulse { conductor, replies, steps }| {
            if let Some((_, Reply::Failed(cause))) = replies.drain(..).find(|(request, _)| *request == run) {
                return Some(Err(Error::Settings(cause)));
            }
            if let Some(report) = conductor.core.report_of(run) {
                return (!conductor.has_work()).then(|| Ok(report.clone()));
            }
            if watched.elapsed() >= WATCH_INTERVAL {
                watched = Instant::now();
                if let Some(request) = pause.take_if(|_| watch(steps).is_break()) {
                    conductor.command(request, Command::EndRun(run));
                }
            }
            None
        })?
    }

    /// Carries out any command but `Run`.
    pub fn ask(&mut self, command: Command) -> Result<Reply, Error> {
        if matches!(command, Command::Run(_)) {
            return Err(Error::Settings("an embedded machine runs only within `run`".to_owned()));
        }
        let asked = self.next_request();
        self.processes[0].command(asked, command);
        self.drive(|pulse| {
            pulse.replies.drain(..).find(|(request, _)| *request == asked).map(|(_, reply)| reply)
        })
    }

    /// Each partition at a glance.
    pub fn summaries(&self) -> Vec<Summary> {
        self.processes.iter().map(Process::summary).collect()
    }

    /// Gathers the whole state.
    pub fn snapshot(&self) -> Result<Snapshot, Error> {
        let cores = || self.processes.iter().map(|process| &process.core);
        let tally = cores().fold(Tally::default(), |total, core| sum(&total, &core.tally()));
        let next_serial = cores().map(|core| core.books.ledger.next_serial).max().unwrap_or(0);
        let snapshot =
            Snapshot::assemble(&self.program().definition.face, cores().flat_map(|core| core.share.nodes()))?;
        Ok(snapshot.with_history(tally, next_serial, &self.processes[0].core.books.ledger))
    }
}
