//! One D-BAM process, as a state machine with no IO and no clock.

pub(crate) mod books;
mod core;
mod epoch;
mod post;
mod proposer;
mod recovery;
pub(crate) mod validate;

use std::sync::Arc;

use dbam_schemas::command::{Command, Reply, Summary};
use dbam_schemas::live::Amendment;
use dbam_schemas::message::{Message, Packet};
use dbam_schemas::record::{Checkpoint, Record, StoredGamma};
use dbam_schemas::{Epoch, PartitionId, RequestId};

pub(crate) use self::core::Core;
pub use self::recovery::Recovery;
pub(crate) use self::recovery::program_at;
use self::validate::Validator;
use crate::conductor::{Held, Podium};
use crate::policy::Policy;
use crate::{Error, Program};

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
    program: Arc<Program>,
    pub(crate) core: Held,
    /// At partition 0.
    podium: Option<Podium>,
    dormant: bool,
    /// Something has come in since it last worked.
    stirred: bool,
}

impl Process {
    fn new(program: Arc<Program>, mut core: Box<Core>) -> Self {
        core.records = Some(Vec::new());
        let mut process =
            Self { program, core: Held::new(core), podium: None, dormant: true, stirred: false };
        process.restart_after(process.epoch());
        process
    }

    /// Which partition it is.
    pub fn id(&self) -> PartitionId {
        self.core.id
    }

    /// The program, at the revision that this partition has reached.
    pub fn program(&self) -> &Arc<Program> {
        &self.program
    }

    /// Gives partition 0 the policy for runs that ask for [`PolicyName::Installed`](dbam_schemas::policy::PolicyName).
    pub fn install_policy(&mut self, policy: Box<dyn Policy>) {
        self.core.desk.installed_policy = Some(policy);
    }

    /// The last epoch that this partition joined.
    pub(crate) fn epoch(&self) -> Epoch {
        self.core.books.ledger.epoch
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
        self.core.join(&self.program, epoch);
        self.podium = (self.id() == PartitionId::CONDUCTOR).then(|| Podium::new(&mut self.core.desk));
        (self.dormant, self.stirred) = (false, true);
    }

    /// Within an epoch the packets of each sender must come once each, in order. One of a later epoch makes
    /// the process join it; one of an earlier epoch is ignored. A malformed one is refused whole.
    pub fn receive(&mut self, packet: Packet) -> Result<(), Error> {
        if packet.epoch < self.epoch() || packet.epoch == self.epoch() && self.dormant {
            return Ok(());
        }
        Validator { program: &self.program, me: self.id() }
            .packet(&packet, self.core.books.applied_from(packet.from))?;
        let amended = self.amended_by(&packet)?;
        if packet.epoch > self.epoch() {
            if self.id() == PartitionId::CONDUCTOR {
                return Err(Error::Malformed("only partition 0 begins an epoch"));
            }
            self.join(packet.epoch);
        }
        self.core.receive(&self.program, packet);
        if let Some((next, amendment)) = amended {
            self.core.adopt(next.clone(), amendment);
            self.program = next;
        }
        self.stirred = true;
        Ok(())
    }

    /// The program that the packet leads to, if it has an amendment that is new to us.
    fn amended_by(&self, packet: &Packet) -> Result<Option<Revision>, Error> {
        let amendment = packet.messages.iter().find_map(|message| match message {
            Message::Amend(amendment) if amendment.revision > self.program.definition.revision => {
                Some(amendment)
            }
            _ => None,
        });
        amendment.map(|amendment| Ok((self.program.amended(amendment)?, amendment.clone()))).transpose()
    }

    /// For partition 0. Each command gets one reply in some output, unless the process is dropped first.
    ///
    /// `Run` is answered once it has begun, and its end shows in `Status::ended` under the same request id.
    /// `Pause` ends whichever run there is then, and is answered once nothing is in flight. Repeating a
    /// command under the same id does nothing more, across restarts too.
    pub fn command(&mut self, request: RequestId, command: Command) {
        self.core.command(&self.program, request, command);
        self.stirred = true;
    }

    /// Whether [`Self::work`] would do anything.
    pub fn has_work(&self) -> bool {
        self.stirred || self.core.can_propose() || self.podium.is_some() && self.core.calls_conductor()
    }

    /// Works for about a millisecond, and appends to `output` what came of that and of the calls before it.
    pub fn work(&mut self, output: &mut Output) {
        self.stirred = false;
        if !self.dormant {
            self.core.work(&self.program);
        }
        if let Some(podium) = self.podium.as_mut().filter(|_| self.core.calls_conductor()) {
            podium.resume(&mut self.core);
            if !Arc::ptr_eq(&self.program, &self.core.program) {
                self.program = self.core.program.clone();
            }
        }
        let core = &mut *self.core;
        let mut packets = Vec::new();
        core.post.dispatch(&mut core.books, &mut packets);
        if !core.can_propose() {
            let tally = core.tally();
            core.post.rest(&core.books, &tally, &mut packets);
        }
        output.packets.append(&mut packets);
        output.records.extend(core.records.iter_mut().flat_map(|records| records.drain(..)));
        output.replies.append(&mut core.desk.replies);
    }

    /// Reflects every record so far. Call it right after [`Self::work`], and store it only once those are stored.
    pub fn checkpoint(&self) -> Checkpoint {
        recovery::checkpoint(&self.program, &self.core.books, &self.core.share)
    }

    /// The part of Γ that a later owner cannot work out from the share.
    pub fn stored_gamma(&self) -> StoredGamma {
        StoredGamma { plan: self.program.fingerprint(), received: self.core.gamma.received() }
    }

    /// Its sizes and counters.
    pub fn summary(&self) -> Summary {
        let core = &self.core;
        Summary {
            tally: core.tally(),
            controls: core.share.controls(),
            rows: core.gamma.rows() as u64,
            traffic: core.post.traffic(),
        }
    }
}
