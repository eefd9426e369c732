//! One D-BAM process: the layers put together as a state machine with no IO and no clock.

mod recovery;
pub(crate) mod validate;

use std::sync::Arc;

use dbam_schemas::command::{Command, Reply, Summary};
use dbam_schemas::live::Amendment;
use dbam_schemas::message::{Message, Packet};
use dbam_schemas::record::{Checkpoint, Record, StoredGamma};
use dbam_schemas::{Epoch, PartitionId, RequestId};

pub use self::recovery::Recovery;
pub(crate) use self::recovery::program_at;
use self::validate::Validator;
use crate::compiler::Program;
use crate::error::Error;
use crate::policy::Policy;
use crate::requests::Requests;
use crate::scheduler::{Lendable, Scheduler};
use crate::transactions::Partition;

type Revision = (Arc<Program>, Box<Amendment>);

/// What a process has produced. Its packets and replies must not leave before its records, and all earlier
/// ones, are stored.
#[derive(Debug, Default)]
pub struct Output {
    /// For the partition's journal.
    pub records: Vec<Record>,
    /// For other processes.
    pub packets: Vec<Packet>,
    /// For clients.
    pub replies: Vec<(RequestId, Reply)>,
}

/// One partition of a machine. [`Recovery`] makes it.
pub struct Process {
    scheduler: Lendable<Scheduler>,
    requests: Requests,
    dormant: bool,
    /// Something has come in since it last worked.
    has_input: bool,
}

impl Process {
    fn new(partition: Partition) -> Self {
        let scheduler = Lendable::new(Scheduler::new(partition));
        let mut process = Self { scheduler, requests: Requests::default(), dormant: true, has_input: false };
        process.restart_after(process.epoch());
        process
    }

    #[inline]
    pub(crate) fn partition(&self) -> &Partition {
        self.scheduler.partition()
    }

    /// For a driver that has no journal.
    pub(crate) fn stop_recording(&mut self) {
        self.scheduler.partition_mut().stop_recording();
    }

    /// For a driver that stops it between two calls of [`Self::work`].
    pub(crate) fn take_records(&mut self) -> Vec<Record> {
        let mut records = Vec::new();
        self.scheduler.partition_mut().take_records(&mut records);
        records
    }

    /// At partition 0: whether every process has joined the epoch, and the state is whole.
    pub(crate) fn has_recovered(&self) -> bool {
        self.scheduler.has_recovered()
    }

    /// Makes it stop propagating after so many contributions to Γ, so that the simulator meets that often.
    #[doc(hidden)]
    pub fn set_slice(&mut self, contributions: usize) {
        self.scheduler.set_slice(contributions);
    }

    /// Which partition it is.
    pub fn id(&self) -> PartitionId {
        self.partition().id()
    }

    /// The program, at the revision that this partition has reached.
    pub fn program(&self) -> &Arc<Program> {
        self.partition().program()
    }

    /// Gives partition 0 the policy for runs that ask for [`PolicyName::Installed`](dbam_schemas::policy::PolicyName).
    pub fn install_policy(&mut self, policy: Box<dyn Policy>) {
        self.scheduler.install_policy(policy);
    }

    /// The last epoch that this partition joined.
    pub(crate) fn epoch(&self) -> Epoch {
        self.partition().ledger().epoch()
    }

    /// Whether it has restarted, and ignores every packet until one of a later epoch comes.
    pub(crate) fn is_dormant(&self) -> bool {
        self.dormant
    }

    /// Tells partition 0 that a process is dormant, having last joined `epoch`. It begins a new epoch unless
    /// it has a later one already, so this is harmless to repeat.
    pub(crate) fn restart_after(&mut self, epoch: Epoch) {
        if self.id() == PartitionId::CONDUCTOR && epoch >= self.epoch() {
            self.join(Epoch(epoch.0.saturating_add(1)));
        }
    }

    fn join(&mut self, epoch: Epoch) {
        self.scheduler.join(epoch);
        if self.id() == PartitionId::CONDUCTOR {
            self.requests.restart();
        }
        (self.dormant, self.has_input) = (false, true);
    }

    /// Within an epoch the packets of each sender must come once each, in order. One of a later epoch makes
    /// the process join it; one of an earlier epoch is ignored. A malformed one is refused whole.
    pub fn receive(&mut self, packet: Packet) -> Result<(), Error> {
        if packet.epoch < self.epoch() || packet.epoch == self.epoch() && self.dormant {
            return Ok(());
        }
        Validator { program: self.program(), me: self.id() }
            .packet(&packet, self.partition().ledger().applied_from(packet.from))?;
        let amended = self.amended_by(&packet)?;
        if packet.epoch > self.epoch() {
            if self.id() == PartitionId::CONDUCTOR {
                return Err(Error::Malformed("only partition 0 begins an epoch"));
            }
            self.join(packet.epoch);
        }
        self.scheduler.receive(packet);
        if let Some((next, amendment)) = amended {
            self.scheduler.adopt(next, amendment);
        }
        self.has_input = true;
        Ok(())
    }

    /// The program that the packet leads to, if it has an amendment that is new to us.
    fn amended_by(&self, packet: &Packet) -> Result<Option<Revision>, Error> {
        let amendment = packet.messages.iter().find_map(|message| match message {
            Message::Amend(amendment) if amendment.revision > self.program().definition.revision => {
                Some(amendment)
            }
            _ => None,
        });
        amendment.map(|amendment| Ok((self.program().amended(amendment)?, amendment.clone()))).transpose()
    }

    /// For partition 0. Each command gets one reply in some output, unless the process is dropped first.
    ///
    /// `Run` is answered once it has begun, and its end shows in `Status::ended` under the same request id.
    /// `Pause` ends whichever run there is then, and is answered once nothing is in flight. Repeating a
    /// command under the same id does nothing more, across restarts too.
    pub fn command(&mut self, request: RequestId, command: Command) {
        self.requests.submit(&mut self.scheduler, request, command);
        self.has_input = true;
    }

    /// Whether [`Self::work`] would do anything.
    pub fn has_work(&self) -> bool {
        self.has_input || self.scheduler.is_busy() || self.requests.has_work(&self.scheduler)
    }

    /// Works for about a millisecond, and appends to `output` what came of that and of the calls before it.
    pub fn work(&mut self, output: &mut Output) {
        self.has_input = false;
        if !self.dormant {
            self.scheduler.work();
        }
        self.requests.work(&mut self.scheduler, &mut output.replies);
        output.packets.append(&mut self.scheduler.dispatch());
        self.scheduler.partition_mut().take_records(&mut output.records);
    }

    /// Reflects every record so far. Call it right after [`Self::work`], and store it only once those are stored.
    pub fn checkpoint(&self) -> Checkpoint {
        self.partition().ledger().checkpoint(self.program(), self.partition().matcher().state())
    }

    /// The part of Γ that a later owner cannot work out from the share.
    pub fn stored_gamma(&self) -> StoredGamma {
        StoredGamma { plan: self.program().fingerprint(), received: self.partition().matcher().received() }
    }

    /// At partition 0: see [`Command::Warnings`].
    pub(crate) fn warnings(&mut self) -> Vec<String> {
        self.scheduler.warnings()
    }

    /// Its sizes and counters.
    pub fn summary(&self) -> Summary {
        let (partition, matcher) = (self.partition(), self.partition().matcher());
        Summary {
            tally: partition.tally(),
            controls: matcher.state().controls(),
            rows: matcher.rows() as u64,
            traffic: partition.outbox().traffic(),
        }
    }
}
