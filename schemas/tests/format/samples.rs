//! A value of each type that is sent or stored, with every variant of its enums.

use std::fmt::Debug;

use dbam_bigraph::ControlId;
use dbam_schemas::call::*;
use dbam_schemas::codec::{self, DecodeError};
use dbam_schemas::command::*;
use dbam_schemas::frame::*;
use dbam_schemas::message::*;
use dbam_schemas::policy::PolicyName;
use dbam_schemas::record::*;
use dbam_schemas::stored::*;
use dbam_schemas::*;
use serde::Serialize;
use serde::de::DeserializeOwned;
use smallvec::smallvec;

use crate::{live, values};

pub struct Sample {
    pub name: &'static str,
    pub bytes: Vec<u8>,
    /// Decodes bytes as the sample's type, and encodes the result.
    pub recode: fn(&[u8]) -> Result<Vec<u8>, DecodeError>,
}

fn sample<T: Serialize + DeserializeOwned + PartialEq + Debug>(name: &'static str, value: T) -> Sample {
    let bytes = codec::encode(&value);
    assert_eq!(codec::decode::<T>(&bytes).unwrap(), value);
    Sample { name, bytes, recode: |bytes| codec::decode::<T>(bytes).map(|value| codec::encode(&value)) }
}

// No two fields of a value are equal, so that swapping them changes the bytes.
pub const TRANSACTION: TransactionId =
    TransactionId { epoch: Epoch(3), serial: 400, coordinator: PartitionId(5) };
pub const REQUEST: RequestId = RequestId(1 << 100);
const LAYOUT: LayoutId = LayoutId(0xfeed);
const POSITION: Position = Position { sequence: 17, bytes: 70_000 };
const TALLY: Tally = Tally {
    reactions: 1,
    edits: 7,
    instantaneous: 2,
    cross_partition: 3,
    aborted: 4,
    messages: 5,
    nodes: -6,
    time: 0.5,
    withholding: true,
};

pub fn node(serial: u64) -> Address {
    Address::new(ComponentId::new(ComponentKind::Node, Some(PartitionId(1)), serial), PartitionId(2))
}

pub fn edge() -> Address {
    Address::new(ComponentId::new(ComponentKind::Edge, None, 9), PartitionId(4))
}

fn facts() -> NodeFacts {
    NodeFacts { control: ControlId(7), parent: node(8), links: smallvec![edge()] }
}

fn row() -> Row {
    Row { table: TableId(6), key: smallvec![edge()], counts: smallvec![1, 1 << 70] }
}

pub fn changes() -> Vec<Change> {
    let count = Change::Count { of: edge(), partition: PartitionId(3), delta: -1 };
    vec![Change::Remove(node(1)), Change::Put(node(2), facts()), count]
}

fn decision() -> Decision {
    Decision { transaction: TRANSACTION, number: 11, changes: changes() }
}

pub fn firing() -> Firing {
    Firing { rule: RuleId(2), matched: "n3-n8.1-e2".parse().unwrap() }
}

fn ended() -> Vec<RunReport> {
    let stops =
        [Stop::Finished, Stop::Steps, Stop::Time, Stop::Paused, Stop::Failed("why".into()), Stop::Vetoed];
    stops.map(|stop| RunReport { request: REQUEST, stop, tally: TALLY }).into()
}

fn agenda() -> RunState {
    let (request, order) = (REQUEST, Order::Concurrent);
    let run = ActiveRun {
        request,
        order,
        start: TALLY,
        until_reactions: Some(9),
        until_time: Some(2.5),
        detached: false,
        policy: PolicyName::Fair,
        referee: Some(live::external_policy()),
    };
    RunState { run: Some(run), exhausting: Some(4), ended: ended() }
}

fn worker(incarnation: u64) -> WorkerId {
    WorkerId { name: "w".parse().unwrap(), incarnation }
}

fn messages() -> Vec<Message> {
    let candidate =
        Candidate { nodes: smallvec![node(1)], links: smallvec![edge()], roots: smallvec![node(2)] };
    let sighting = DrawnCandidate { candidate, ancestors: vec![(1, node(3).id())] };
    let pick = Task::Pick {
        at: PartitionId(1),
        step: 2,
        table: TableId(3),
        key: row().key,
        parts: smallvec![4],
        rank: 5,
    };
    let tasks = vec![pick, Task::Filter(6), Task::Ascend(7, node(4))];
    let draw = |purpose| {
        Box::new(Draw { guest: GuestId(8), purpose, sighting: sighting.clone(), tasks: tasks.clone() })
    };
    let attempt = Attempt { proposer: Some(PartitionId(1)), age: 2, time: Some(1.5), request: Some(REQUEST) };
    let below = |reach| Claim::Below {
        parent: node(5),
        except: smallvec![node(6).id()],
        reach,
        holder: Some((PartitionId(1), 2)),
    };
    let claims = vec![
        Claim::Node(node(1), facts()),
        Claim::Size(edge(), 2),
        Claim::Write(node(2)),
        Claim::Resize(node(3)),
        Claim::Vacant(node(4)),
        Claim::Outside { from: node(5), avoid: smallvec![node(6).id()] },
        below(Reach::Descendants),
        below(Reach::Children),
        Claim::Above(node(7)),
        Claim::Lodging { at: PartitionId(1), stride: 2, left: 3, taken: vec![PartitionId(4)] },
    ];
    let findings = ReadSet {
        nodes: vec![(node(1), facts())],
        opened: vec![node(2).id()],
        edges: vec![edge()],
        lodgings: vec![PartitionId(3)],
        further: vec![below(Reach::Portable)],
    };
    vec![
        Message::Suggest(row()),
        Message::Retract(TableId(6), row().key),
        Message::Greeting { suggested: 1, holding: 2 },
        Message::Begin,
        Message::Amend(live::amendment()),
        Message::Greet,
        Message::Grant(Grant { rules: 2..5, except: vec![RuleId(3)], quota: 6 }),
        Message::Halt,
        Message::Sweep,
        Message::Draw(draw(Purpose::Fire(attempt))),
        Message::Draw(draw(Purpose::Inspect(9))),
        Message::Sighted(9, Some(Box::new(sighting.clone()))),
        Message::Locate(vec![node(1).id()]),
        Message::Survey(claims.clone()),
        Message::Surveyed(findings.clone()),
        Message::Outcome(true),
        Message::Prepare { transaction: TRANSACTION, age: 1, claims },
        Message::Vote(TRANSACTION, Some(findings)),
        Message::Commit(decision()),
        Message::Release(TRANSACTION),
    ]
}

fn between_partitions() -> Vec<Sample> {
    let (from, to, epoch) = (PartitionId(1), PartitionId(2), Epoch(3));
    let tally = Some(Box::new(TALLY));
    let packet = Packet {
        from,
        to,
        epoch,
        round: 4,
        tracked: true,
        acknowledges: 5,
        tally,
        applied: 6,
        messages: messages(),
    };
    let segment = Segment { number: 5, index: 6, count: 7, overlay: true, bytes: vec![8, 255] };
    let envelope = |body| Envelope { layout: LAYOUT, frame: Frame { from, to, epoch, received: 4, body } };
    let envelopes = [Body::Segment(segment), Body::Acknowledgement, Body::Restart].map(envelope);
    vec![sample("packets", vec![packet]), sample("envelopes", envelopes)]
}

fn with_clients() -> Vec<Sample> {
    let plan = RunPlan {
        steps: Some(3),
        time: Some(0.25),
        order: Some(Order::Serial),
        detached: true,
        policy: PolicyName::Fair,
        referee: Some(live::external_policy()),
    };
    let react = Command::React("rule".into(), Some(firing().matched));
    let commands = [
        Command::Status,
        Command::Run(plan),
        Command::Pause,
        Command::Matches(4),
        react,
        Command::Predicates,
    ];
    let serial_because = Some("why".into());
    let status = Status {
        stable: true,
        recovered: false,
        run: Some(REQUEST),
        serial_because,
        tally: TALLY,
        ended: ended(),
    };
    let replies = [
        Reply::Status(status),
        Reply::Matches(vec![RuleMatches {
            name: "rule".into(),
            embeddings: 6,
            occurrences: 3,
            listed: vec![firing()],
        }]),
        Reply::Reacted(Ok(firing())),
        Reply::Reacted(Err(Refusal::UnknownRule)),
        Reply::Reacted(Err(Refusal::NoOccurrence)),
        Reply::Reacted(Err(Refusal::Outranked(RuleId(1)))),
        Reply::Failed("why".into()),
        Reply::Predicates(vec![0, 7]),
    ];
    let partition = |trouble| PartitionReport {
        id: PartitionId(1),
        summary: Some(Summary {
            tally: TALLY,
            controls: vec![(ControlId(1), 2)],
            rows: 3,
            traffic: vec![(PartitionId(4), 5, 6)],
        }),
        trouble: Some(trouble),
        restored_rows: 2,
        reaction_rate: 3.0,
        unstored_records: 4,
        bytes_since_checkpoint: 5,
    };
    let report = WorkerReport {
        name: worker(0).name,
        version: "1.2.3".into(),
        hosted: 2,
        malformed: 3,
        trouble: Some(Fault::StoreFull("a".into())),
        partitions: [Fault::StoreUnavailable("b".into()), Fault::Damaged("c".into())].map(partition).into(),
    };
    vec![
        sample("calls", commands.map(|command| Call { request: REQUEST, command })),
        sample("replies", replies),
        sample("live-commands", live::commands()),
        sample("live-replies", live::replies()),
        sample("enquiry", ReportRequest { layout: Some(LAYOUT) }),
        sample("report", report),
    ]
}

fn in_journals() -> Vec<Sample> {
    let reaction = Reaction {
        rule: RuleId(1),
        kind: ReactionKind::Step,
        matched: firing().matched,
        first_serial: 2,
        changes: changes(),
        transaction: Some(TRANSACTION),
        time: Some(0.75),
        request: Some(REQUEST),
    };
    let records = vec![
        Record::Reacted(reaction),
        Record::Applied(decision()),
        Record::Joined(Epoch(2)),
        Record::Agenda(Box::new(agenda())),
        Record::Exhausting(Some(1)),
    ];
    let ledger = Ledger {
        epoch: Epoch(1),
        next_serial: 2,
        tally: TALLY,
        accounts: [(
            PartitionId(3),
            PeerDecisions { decided: 4, unconfirmed: [decision()].into(), applied: 5 },
        )]
        .into(),
        agenda: agenda(),
        memory: live::memory(),
        face_owners: vec![PartitionId(6)],
        amendment: Some(live::amendment()),
    };
    vec![
        sample("piece", Piece { writer: 1, previous: 2, index: 3, count: 4, bytes: vec![5, 255] }),
        sample("entries", [Entry::Records(records), Entry::Claimed(worker(0).name), Entry::Sealed]),
        sample(
            "marked",
            Marked {
                position: POSITION,
                checkpoint: Checkpoint {
                    ledger,
                    share: changes(),
                    definition: Some(Box::new(crate::definition::definition())),
                },
            },
        ),
        sample("live-records", live::records()),
        sample("reaction-kinds", [ReactionKind::Instantaneous, ReactionKind::Applied]),
        sample("definition", crate::definition::definition()),
    ]
}

fn in_buckets() -> Vec<Sample> {
    let layout = |strategy, collection| {
        let settings = Settings {
            partitions: 1,
            strategy,
            collection,
            seed: 2,
            max_nodes: 3,
            max_instantaneous: 4,
            predicates: true,
        };
        Layout { id: LAYOUT, settings, first_sequence: 5 }
    };
    let manifest = Manifest {
        stage: Stage::Ready,
        storage: Storage { replicas: Some(3), retain_bytes: Some(4), limit_bytes: Some(9), edge_bytes: 6 },
        layout: layout(Strategy::Locality, Collection::Eager),
        earlier: vec![
            layout(Strategy::Hash, Collection::Async),
            layout(Strategy::Subject(vec!["A".into()]), Collection::Lazy),
            layout(Strategy::Hash, Collection::Lease),
        ],
    };
    let seat = Assignment { holder: Some(worker(1)), assignee: Some(worker(2)), pin: Some(worker(0).name) };
    vec![
        sample("manifest", manifest),
        sample("stages", [Stage::Loading, Stage::Ready, Stage::Sealed, Stage::Deleting]),
        sample("placement", Placement { layout: LAYOUT, seats: vec![seat] }),
        sample("lease", Lease { incarnation: 1, duration_ms: 5000, renewal: 2 }),
        sample("head", Head { slot: 1, chunks: 2, position: POSITION }),
        sample("gamma", StoredGamma { plan: 1, received: vec![(PartitionId(2), vec![row()])] }),
    ]
}

fn since_version_2() -> Vec<Sample> {
    let marks =
        [StepStage::Begun, StepStage::Undone, StepStage::Ended].map(|stage| StepMark { number: 9, stage });
    let mut savepoint = Savepoint::default();
    (savepoint.partition, savepoint.mark, savepoint.request) = (PartitionId(1), marks[0], Some(REQUEST));
    (savepoint.counters, savepoint.time_bits) = ([2, 3, 4, 5], 6);
    savepoint.nodes = vec![(node(1), Some(facts())), (node(2), None)];
    savepoint.counts = vec![(edge(), PartitionId(7), -8)];
    vec![
        sample("step-records", (marks.map(Record::Step), Record::Paused(REQUEST))),
        sample("step-messages", [Message::Step(marks[0]), Message::Undo(10)]),
        sample("savepoint", Change::Savepoint(Box::new(savepoint))),
        sample("end-run", Command::EndRun(REQUEST)),
        sample("sealed-at", Entry::SealedAt(11)),
        sample(
            "warnings",
            (
                Message::Warning("rule".into(), "why".into()),
                Command::Warnings,
                Reply::Warnings(vec!["why".into()]),
            ),
        ),
        sample("guests-with-variables", values::guests()),
        sample("expressions", values::expressions()),
        sample("packed-values", values::packed()),
        sample("measurements", values::measurements()),
    ]
}

fn of_phases() -> Vec<Sample> {
    let (one, id) = (PartitionId(1), node(1).id());
    let mut permit = Permit::default();
    (permit.phase, permit.followed, permit.has_turn, permit.except) = (2, 3, true, vec![RuleId(4)]);
    (permit.quota, permit.room, permit.takes_edits, permit.plan) = (5, 6, true, 7);
    let mut briefing = Briefing::default();
    (briefing.answered, briefing.face_owners, briefing.runs) = (vec![REQUEST], vec![one], vec![(id, 2, one)]);
    let mut dealings = Dealings::default();
    (dealings.partition, dealings.phase, dealings.permit) = (PartitionId(3), 2, Some(permit.clone()));
    (dealings.peers, dealings.coordinators) = (vec![one], vec![(one, Epoch(4))]);
    (dealings.forwarded, dealings.runs) = (vec![REQUEST], Some(briefing.runs.clone()));
    let rows = vec![Change::Row { from: one, to: PartitionId(2), row: Box::new(row()) }];
    let transaction = TransactionId { epoch: Epoch(1), serial: 2, coordinator: PartitionId(3) };
    let records = [
        Record::Met(one),
        Record::Voted(one, Epoch(2)),
        Record::Cleared(vec![one]),
        Record::Stopped(3),
        Record::Released(Box::new(permit.clone()), rows.clone()),
        Record::Grouped { transaction, length: 4, rows: rows.clone() },
        Record::Forwarded(REQUEST),
        Record::Briefed(Box::new(briefing.clone())),
    ];
    let draw = Box::new(Draw {
        guest: GuestId(1),
        purpose: Purpose::Inspect(2),
        sighting: Default::default(),
        tasks: Vec::new(),
    });
    let find = Claim::Find { at: node(1), writes: true, is_first: false };
    let errands = [
        Errand::Judge(vec![find], Some((RuleId(1), Box::default()))),
        Errand::Follow { begun: Some(1), serials: 2..3, is_edit: true },
        Errand::Draw(draw.clone()),
    ];
    let trials = errands.map(|errand| {
        let mut trial = Trial::new(transaction, 5, errand);
        trial.changes = rows.clone();
        Message::Try(Box::new(trial))
    });
    let findings = [Rest::Nothing, Rest::Unknown, Rest::Draw(draw, Some(one)), Rest::Stop].map(|rest| {
        let mut finding = Finding::default();
        (finding.rows, finding.rest) = (rows.clone(), rest);
        Message::Tried(transaction, Box::new(finding))
    });
    let mut polled = Polled::default();
    (polled.through, polled.tally.reactions, polled.is_busy) = (1, 2, true);
    let messages = [
        Message::Hello(Some(Epoch(1))),
        Message::Resumed,
        Message::Holding(vec![2]),
        Message::Expire(4, vec![3]),
        Message::Permit(Box::new(permit)),
        Message::Lost(5),
        Message::WantsStop(6),
        Message::Poll(7),
        Message::Polled(Box::new(polled)),
        Message::Request(REQUEST, Box::new(Command::Pause)),
        Message::Answer(REQUEST, Box::new(Reply::Failed("why".into()))),
        Message::WantsRelease,
        Message::Forward(9),
        Message::Where(id),
        Message::Here(id, true),
        Message::ListRuns(8),
        Message::Runs(briefing.runs.clone()),
        Message::Brief(Box::new(briefing)),
    ];
    vec![
        sample("phase-records", records),
        sample("phase-messages", messages),
        sample("trials", (trials, findings)),
        sample("dealings", Change::Dealings(Box::new(dealings))),
        sample("hello", Body::Hello(Some(Epoch(1)))),
    ]
}

pub fn all() -> Vec<Sample> {
    [between_partitions(), with_clients(), in_journals(), in_buckets(), since_version_2(), of_phases()]
        .into_iter()
        .flatten()
        .collect()
}
