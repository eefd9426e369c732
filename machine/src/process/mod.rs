//! One D-BAM process: the layers put together as a state machine with no IO and no clock.

mod recovery;
pub(crate) mod validate;
mod validate_packet;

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
use crate::scheduler::{Lendable, Scheduler, phase_of};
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
    /// Something has come in since it last worked.
    has_input: bool,
}

impl Process {
    fn new(partition: Partition) -> Self {
        let mut scheduler = Lendable::new(Scheduler::new(partition));
        scheduler.start();
        Self { scheduler, requests: Requests::default(), has_input: true }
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

    /// At partition 0: whether every process has been heard from, and the state is whole.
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

    /// A process's own packets must come once each, in order, for as long as neither end starts again. A malformed one
    /// is refused whole.
    pub fn receive(&mut self, packet: Packet) -> Result<(), Error> {
        let validator = Validator { program: self.program(), me: self.id() };
        validator.sender(&packet)?;
        if let [Message::Hello(ours)] = packet.messages[..] {
            self.has_input = true;
            self.scheduler.hear_hello(packet.from, packet.epoch, ours);
            return Ok(());
        }
        if Some(packet.epoch) != self.epoch_of(packet.from) {
            return Ok(());
        }
        let is_heeded = self.scheduler.heeds(phase_of(&packet));
        validator.packet(&packet, is_heeded, self.partition().ledger().applied_from(packet.from))?;
        let amended = if is_heeded { self.amended_by(&packet)? } else { None };
        self.scheduler.receive(packet);
        if let Some((next, amendment)) = amended.filter(|_| !self.scheduler.is_released()) {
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
        self.work_for_a_slice(output, true);
    }

    pub(crate) fn work_for_a_slice(&mut self, output: &mut Output, may_propose: bool) {
        self.has_input = false;
        self.requests.route(&mut self.scheduler);
        self.scheduler.work(may_propose);
        self.requests.work(&mut self.scheduler, &mut output.replies);
        self.scheduler.stop_if_wanted();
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

/// For a driver whose network loses packets, and that has a clock.
impl Process {
    /// From now on any partition takes requests that change something, and a machine at rest is released.
    pub(crate) fn set_hosted(&mut self) {
        self.scheduler.set_hosted();
    }

    /// Whether somebody waits for it to act.
    pub(crate) fn must_respond(&self) -> bool {
        self.has_input || self.requests.has_routing(&self.scheduler)
    }

    pub(crate) fn take_edit_traffic(&mut self) -> bool {
        self.scheduler.take_edit_traffic()
    }

    pub(crate) fn is_involved(&self) -> bool {
        self.requests.has_changes_under_way() || self.partition().holds_locks()
    }

    pub(crate) fn epoch(&self) -> Epoch {
        self.partition().ledger().epoch()
    }

    /// That of a peer, once it has said hello.
    pub(crate) fn epoch_of(&self, peer: PartitionId) -> Option<Epoch> {
        self.partition().outbox().epoch_of(peer)
    }

    /// For a peer that takes this process for an earlier one.
    pub(crate) fn say_hello(&mut self, peer: PartitionId) {
        self.scheduler.partition_mut().outbox_mut().say_hello(peer);
        self.has_input = true;
    }

    /// Gives up every channel, for one that cannot be mended.
    pub(crate) fn start_anew(&mut self) {
        let epoch = self.epoch();
        self.scheduler.start_anew(epoch);
        self.has_input = true;
    }

    pub(crate) fn set_silent(&mut self, peer: PartitionId, is_silent: bool) {
        self.scheduler.set_silent(peer, is_silent);
        self.has_input = true;
    }

    /// The peers that a released machine does not wait for.
    pub(crate) fn silent(&self) -> &[PartitionId] {
        self.partition().silent()
    }

    pub(crate) fn needs_ticks(&self) -> bool {
        self.scheduler.needs_ticks() || self.requests.needs_ticks(&self.scheduler)
    }

    pub(crate) fn tick(&mut self) {
        if self.needs_ticks() {
            self.scheduler.tick();
            self.requests.tick(&mut self.scheduler);
            self.has_input = true;
        }
    }
}
