//! Runs a whole machine inside one program, with its partitions spread over threads.

mod host;

use std::io::Write;
use std::ops::ControlFlow;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use dbam_schemas::command::{Command, Reply, RunPlan, RunReport, Stop, Summary};
use dbam_schemas::message::Tally;
use dbam_schemas::{PartitionId, RequestId};

use self::host::Progress;
use super::allocation::Allocation;
use super::journal_file::JournalWriter;
use super::replay::Replay;
use super::snapshot::Snapshot;
use crate::compiler::Program;
use crate::error::Error;
use crate::interrupt::Interrupt;
use crate::policy::Policy;
use crate::process::{Process, Recovery};
use crate::scheduler::check_plan;
use crate::support::tally::{since, sum};

const WATCH_INTERVAL: Duration = Duration::from_millis(1);

/// A whole machine in this program, with no server. On one thread it repeats exactly from its seed.
pub struct Embedded {
    processes: Vec<Process>,
    per_thread: usize,
    journal: Option<Mutex<JournalWriter>>,
    requests: u128,
    /// Set when a call failed with messages still in flight.
    broken: bool,
    interrupt: Interrupt,
    /// What is left once it has been interrupted: its program, and its last whole state.
    remains: Option<(Arc<Program>, Snapshot)>,
}

impl Embedded {
    /// Returns once the machine is stable.
    pub fn start(
        program: Arc<Program>,
        snapshot: &Snapshot,
        threads: usize,
        journal: Option<Box<dyn Write + Send>>,
    ) -> Result<Self, Error> {
        Self::start_with_interrupt(program, snapshot, threads, journal, Interrupt::default())
    }

    /// The same, for a machine that stops for good when `interrupt` is raised, even while it starts or within
    /// one long step. A run then ends as if it had been paused before that step, and commands fail. The
    /// snapshot and the journal hold the last whole state.
    pub fn start_with_interrupt(
        program: Arc<Program>,
        snapshot: &Snapshot,
        threads: usize,
        journal: Option<Box<dyn Write + Send>>,
        interrupt: Interrupt,
    ) -> Result<Self, Error> {
        let allocation = Allocation::new(&program, snapshot);
        let journal = journal
            .map(|output| JournalWriter::begin(output, &program, &allocation))
            .transpose()?
            .map(Mutex::new);
        let ids: Vec<_> = (0..program.settings.partitions).map(PartitionId).collect();
        let per_thread = ids.len().div_ceil(threads.max(1));
        let start = |&id: &PartitionId| {
            let mut process = Recovery::new(program.clone(), id, allocation.checkpoint(id))?
                .start_unless(None, &interrupt)?;
            if journal.is_none() {
                process.stop_recording();
            }
            Ok::<_, Error>(process)
        };
        let started = std::thread::scope(|scope| {
            let start_all = |ids: &[PartitionId]| ids.iter().map(start).collect::<Vec<_>>();
            let others: Vec<_> =
                ids.chunks(per_thread).skip(1).map(|ids| scope.spawn(move || start_all(ids))).collect();
            let first = start_all(&ids[..per_thread]);
            let others = others
                .into_iter()
                .flat_map(|thread| thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)));
            first.into_iter().chain(others).collect::<Result<_, _>>()
        });
        let mut machine = Self {
            processes: Vec::new(),
            per_thread,
            journal,
            requests: 0,
            broken: false,
            interrupt,
            remains: None,
        };
        match started {
            Ok(processes) => {
                machine.processes = processes;
                machine.drive(|progress| progress.partition_0.has_recovered().then_some(()))?;
            }
            Err(Error::Interrupted) => {
                machine.remains = Some((program.clone(), snapshot.clone()));
                machine.flush_journal()?;
            }
            Err(error) => return Err(error),
        }
        Ok(machine)
    }

    /// Runs until `until` gives a result, which it must do only when no message is in flight. There is none if
    /// the machine is interrupted first.
    fn drive<T>(&mut self, mut until: impl FnMut(Progress) -> Option<T>) -> Result<Option<T>, Error> {
        if std::mem::replace(&mut self.broken, true) {
            return Err(Error::Journal(
                "the machine stopped when its journal could not be written".to_owned(),
            ));
        }
        let until =
            |progress: Progress| until(progress).map(Some).or(self.interrupt.is_raised().then_some(None));
        let result = host::drive(&mut self.processes, self.per_thread, self.journal.as_ref(), until)?;
        if result.is_none() {
            self.keep_remains()?;
        }
        self.flush_journal()?;
        self.broken = false;
        Ok(result)
    }

    fn flush_journal(&mut self) -> Result<(), Error> {
        self.journal
            .iter_mut()
            .try_for_each(|journal| journal.get_mut().unwrap_or_else(PoisonError::into_inner).rest())
    }

    /// The processes have stopped wherever they were, as if they had crashed, so this reads them as a dump would.
    fn keep_remains(&mut self) -> Result<(), Error> {
        for process in &mut self.processes {
            let records = process.take_records();
            if let Some(journal) = self.journal.as_mut().filter(|_| !records.is_empty()) {
                let batch = JournalWriter::encode_batch(process.id(), &records);
                journal.get_mut().unwrap_or_else(PoisonError::into_inner).frame(&batch)?;
            }
        }
        let mut replay = Replay::new(
            self.program().clone(),
            self.processes.iter().map(Process::checkpoint).collect(),
            false,
        )?;
        replay.end_history()?;
        self.remains = Some((replay.program().clone(), replay.snapshot()?));
        Ok(())
    }

    /// Whether its interrupt has stopped it. Its [summaries](Self::summaries) then mean nothing.
    pub fn is_interrupted(&self) -> bool {
        self.remains.is_some()
    }

    /// The program, with the amendments so far.
    pub fn program(&self) -> &Arc<Program> {
        self.remains.as_ref().map_or_else(|| self.processes[0].program(), |(program, _)| program)
    }

    /// See [`Process::install_policy`].
    pub fn install_policy(&mut self, policy: Box<dyn Policy>) {
        if let Some(partition_0) = self.processes.first_mut() {
            partition_0.install_policy(policy);
        }
    }

    fn next_request(&mut self) -> RequestId {
        self.requests += 1;
        // A snapshot can bring the ids of an earlier machine with it.
        while self.processes[0].partition().ledger().memory().answer_to(RequestId(self.requests)).is_some() {
            self.requests += 1;
        }
        RequestId(self.requests)
    }

    /// Runs until the plan is done. `watch` is called on this thread about every millisecond, with the steps
    /// of this run so far; `Break` pauses the run. The journal is flushed before this returns.
    pub fn run(
        &mut self,
        plan: RunPlan,
        watch: impl FnMut(u64) -> ControlFlow<()>,
    ) -> Result<RunReport, Error> {
        if plan.referee.is_some() {
            return Err(Error::Unsupported("an external policy needs a machine on a cluster"));
        }
        check_plan(self.program(), &plan)?;
        let before = self.remains.as_ref().map_or_else(|| self.totals(), |(_, state)| state.tally());
        let mut run = RequestId(0);
        if !self.is_interrupted() {
            run = self.next_request();
            if let Some(report) = self.drive_run(run, plan, watch)? {
                return Ok(report);
            }
        }
        let now = self.remains.as_ref().map_or(before, |(_, state)| state.tally());
        Ok(RunReport {
            request: run,
            stop: Stop::Paused,
            tally: Tally { nodes: now.nodes, ..since(&now, &before) },
        })
    }

    fn drive_run(
        &mut self,
        run: RequestId,
        plan: RunPlan,
        mut watch: impl FnMut(u64) -> ControlFlow<()>,
    ) -> Result<Option<RunReport>, Error> {
        let (mut pause, mut watched) = (Some(self.next_request()), Instant::now());
        self.processes[0].command(run, Command::Run(plan));
        self.drive(|Progress { partition_0, replies, steps }| {
            replies.clear();
            let ended = &partition_0.partition().ledger().run_state().ended;
            if let Some(report) = ended.iter().rfind(|report| report.request == run) {
                return (!partition_0.has_work()).then(|| report.clone());
            }
            if watched.elapsed() >= WATCH_INTERVAL {
                watched = Instant::now();
                if let Some(request) = pause.take_if(|_| watch(steps).is_break()) {
                    partition_0.command(request, Command::EndRun(run));
                }
            }
            None
        })
    }

    /// Carries out any command but `Run`.
    pub fn ask(&mut self, command: Command) -> Result<Reply, Error> {
        if matches!(command, Command::Run(_)) {
            return Err(Error::Unsupported("an embedded machine runs only within `run`"));
        }
        if self.is_interrupted() {
            return Err(Error::Interrupted);
        }
        let asked = self.next_request();
        self.processes[0].command(asked, command);
        let reply =
            self.drive(|progress| progress.replies.drain(..).find(|(request, _)| *request == asked))?;
        reply.map(|(_, reply)| reply).ok_or(Error::Interrupted)
    }

    /// A warning for each rule or pattern in which an expression has had no value.
    pub fn warnings(&mut self) -> Vec<String> {
        self.processes.first_mut().map_or_else(Vec::new, Process::warnings)
    }

    /// How many rows it has updated and matches it has drawn, for tests of how cost grows.
    #[doc(hidden)]
    pub fn work(&self) -> u64 {
        self.processes.iter().map(|process| process.partition().matcher().work()).sum()
    }

    /// Each partition at a glance.
    pub fn summaries(&self) -> Vec<Summary> {
        self.processes.iter().map(Process::summary).collect()
    }

    fn totals(&self) -> Tally {
        self.processes
            .iter()
            .fold(Tally::default(), |total, process| sum(&total, &process.partition().tally()))
    }

    /// Gathers the whole state.
    pub fn snapshot(&self) -> Result<Snapshot, Error> {
        if let Some((_, state)) = &self.remains {
            return Ok(state.clone());
        }
        let partitions = || self.processes.iter().map(Process::partition);
        let next_serial = partitions().map(|partition| partition.ledger().next_serial()).max().unwrap_or(0);
        let nodes = partitions().flat_map(|partition| partition.matcher().state().nodes());
        let snapshot = Snapshot::assemble(self.program(), nodes)?;
        Ok(snapshot.with_history(self.totals(), next_serial, self.processes[0].partition().ledger()))
    }
}
