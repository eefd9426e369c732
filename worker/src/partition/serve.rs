//! Drives a running partition: frames and commands in; appends, frames and replies out.

use std::future::ready;
use std::pin::pin;
use std::time::Duration;

use async_nats::Message;
use dbam_cluster::store::{Appender, EventBatch};
use dbam_cluster::{Error, fresh_request};
use dbam_machine::DurableProcess;
use dbam_schemas::command::{Command, Reply, Summary};
use dbam_schemas::frame::{Envelope, Frame};
use dbam_schemas::record::{Reaction, Record};
use dbam_schemas::stored::Entry;
use dbam_schemas::{PartitionId, codec};
use futures_util::future::{BoxFuture, Fuse, FusedFuture};
use futures_util::stream::{self, BoxStream};
use futures_util::{FutureExt, StreamExt};
use tokio::sync::{mpsc, oneshot};
use tokio::task::yield_now;
use tokio::time::{Instant, MissedTickBehavior, interval};

use super::checkpointer::{Checkpointer, Taken};
use super::pending_replies::{Admission, PendingReplies};
use super::writer::{Writer, flush, publish_events};
use super::{Context, LocalMessage, external_policy};
use crate::gateway::LocalCommand;

const TICK: Duration = Duration::from_millis(40);
const INPUTS_AT_ONCE: usize = 256;
/// A partition takes no turn while it has its share of so many records unstored. Each answer waits for the records
/// before it, so a run that got far ahead of the store would slow every request down.
const UNSTORED_IN_ALL: usize = 8192;
const FEWEST_UNSTORED: usize = 256;

pub enum Input {
    Local(LocalMessage),
    Frame(Message),
    Call { message: Message, may_change: bool },
}

/// Everything that comes to a partition, as one stream.
pub async fn listen<'a>(
    context: &Context,
    mailbox: &'a mut mpsc::Receiver<LocalMessage>,
) -> Result<BoxStream<'a, Input>, Error> {
    let (name, nats) = (&context.machine.store.name, context.worker.store.nats());
    let subscribe = |subject| {
        nats.subscribe(subject).map(|made| made.map_err(|error| Error::Unavailable(error.to_string())))
    };
    let mut sources = vec![
        stream::poll_fn(|cx| mailbox.poll_recv(cx)).map(Input::Local).boxed(),
        subscribe(name.inbound_subjects(context.id)).await?.map(Input::Frame).boxed(),
    ];
    if context.id == PartitionId::CONDUCTOR {
        for (subject, may_change) in [(name.command_subject(), true), (name.query_subject(), false)] {
            sources.push(
                subscribe(subject).await?.map(move |message| Input::Call { message, may_change }).boxed(),
            );
        }
    }
    Ok(stream::select_all(sources).boxed())
}

/// A view of the process that may be shown only once the records before it are stored.
enum View {
    Checkpoint(Box<Taken>),
    Summary(Summary, Vec<oneshot::Sender<()>>),
}

/// An append that has ended.
struct Appended {
    writer: Writer,
    steps: u64,
    view: Option<View>,
}

pub struct Serving<'a> {
    context: &'a Context,
    durable: DurableProcess,
    /// Absent while `append` has it.
    writer: Option<Writer>,
    append: Fuse<BoxFuture<'a, Result<Appended, Error>>>,
    checkpointer: Checkpointer,
    pending: PendingReplies,
    /// The external policy's answer to the latest request.
    policy_answer: Fuse<BoxFuture<'a, Command>>,
    awaiting_summary: Vec<oneshot::Sender<()>>,
}

impl<'a> Serving<'a> {
    pub fn new(
        context: &'a Context,
        durable: DurableProcess,
        writer: Writer,
        checkpointer: Checkpointer,
    ) -> Self {
        Self {
            context,
            durable,
            writer: Some(writer),
            policy_answer: Fuse::terminated(),
            append: Fuse::terminated(),
            checkpointer,
            pending: PendingReplies::default(),
            awaiting_summary: Vec::new(),
        }
    }

    /// Serves until the journal refuses it for good.
    pub async fn run(mut self, inputs: BoxStream<'_, Input>) -> Result<(), Error> {
        let mut inputs = inputs.ready_chunks(INPUTS_AT_ONCE);
        let mut ticks = interval(TICK);
        // On a busy worker ticks then slow down along with everything else, and cause no needless repeats.
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        let (pool, mut refused) = (&self.context.machine.pool, 0);
        let mut next_turn = pin!(Fuse::terminated());
        let most_unstored = (UNSTORED_IN_ALL
            / self.durable.process().program().settings().partitions as usize)
            .max(FEWEST_UNSTORED);
        let (mut turn, mut giving_way) = (None, None);
        loop {
            // A message is answered at once. Going on alone takes a turn.
            match turn {
                Some(_) => self.durable.work(),
                None => self.durable.respond(),
            }
            if self.durable.take_edit_traffic() {
                giving_way = Some(pool.give_way());
            }
            giving_way.take_if(|_| !self.durable.is_involved());
            self.begin_append();
            drop(turn.take());
            self.send().await;
            if refused < self.durable.refused() {
                self.context.worker.metrics.malformed.inc_by(self.durable.refused() - refused);
                refused = self.durable.refused();
            }
            // This is fair to the other partitions, and lets frames gather into batches.
            yield_now().await;
            if !self.durable.has_work() || self.durable.unstored_records() >= most_unstored {
                next_turn.set(Fuse::terminated());
            } else if next_turn.is_terminated() {
                next_turn.set(pool.turn().fuse());
            }
            tokio::select! {
                biased;
                appended = &mut self.append, if !self.append.is_terminated() => self.end_append(appended?),
                policy_answer = &mut self.policy_answer, if !self.policy_answer.is_terminated() => {
                    self.durable.command(fresh_request(), policy_answer)
                }
                _ = ticks.tick(), if self.durable.needs_ticks() => {
                    // When a slice of work outlasts a tick, one is always due, and must not shut the inputs out.
                    self.take_all(inputs.next().now_or_never().flatten().unwrap_or_default());
                    self.durable.tick();
                }
                Some(inputs) = inputs.next() => self.take_all(inputs),
                () = self.checkpointer.may_be_due(), if self.writer.is_some() => {}
                granted = &mut next_turn, if !next_turn.is_terminated() => turn = Some(granted),
                () = ready(()), if self.durable.must_respond() => {}
            }
            // A turn that has come meanwhile is kept from everyone else until it is used.
            if !next_turn.is_terminated() {
                turn = next_turn.as_mut().now_or_never();
            }
        }
    }

    fn take_all(&mut self, inputs: Vec<Input>) {
        inputs.into_iter().for_each(|input| self.take_in(input));
    }

    fn take_in(&mut self, input: Input) {
        let Context { worker, machine, .. } = self.context;
        match input {
            Input::Local(LocalMessage::Frame(frame)) => self.receive(frame),
            Input::Local(LocalMessage::Summarise(done)) => {
                self.awaiting_summary.retain(|waiting| !waiting.is_closed());
                self.awaiting_summary.push(done);
            }
            Input::Local(LocalMessage::Command(local)) => {
                let LocalCommand { request, command, reply } = *local;
                self.pending.expect(request, reply);
                self.durable.command(request, command);
            }
            Input::Frame(message) => match codec::decode(&message.payload) {
                Ok(Envelope { layout, frame }) if layout == machine.store.layout.id => self.receive(frame),
                Ok(_) => {}
                Err(error) => worker.refuse(format_args!("a frame on {}: {error}", message.subject)),
            },
            Input::Call { message, may_change } => match self.pending.admit(message, may_change) {
                Ok(Admission::New(call)) => self.durable.command(call.request, call.command),
                Ok(Admission::Repeat) => {}
                Ok(Admission::TurnedAway) => worker.turn_away(&machine.store.name),
                Err(reason) => worker.refuse(format_args!("a command: {reason}")),
            },
        }
    }

    fn receive(&mut self, frame: Frame) {
        if frame.is_overlay() {
            self.checkpointer.note_change();
        }
        self.durable.receive(frame);
    }

    async fn send(&mut self) {
        let Context { worker, machine, .. } = self.context;
        for frame in self.durable.take_frames() {
            machine.send(worker, frame).await;
        }
        let mut replies = Vec::new();
        for (request, reply) in self.durable.take_replies() {
            match reply {
                Reply::Ballot(asked) => {
                    self.policy_answer = external_policy::consult(self.context, asked).boxed().fuse()
                }
                reply => replies.push((request, reply)),
            }
        }
        for (inbox, reply) in self.pending.address(replies) {
            worker.store.answer(inbox, &reply).await;
        }
    }

    fn begin_append(&mut self) {
        while let Some(mut writer) = self.writer.take() {
            if self.checkpointer.holds_back(writer.journal.position()) {
                self.writer = Some(writer);
                break;
            }
            let view = self.take_view(&writer.journal);
            let Some(records) = self.durable.next_append() else {
                let finished = view.map(|view| self.show(view, &writer.journal)).is_none();
                self.writer = Some(writer);
                if finished {
                    return;
                }
                continue;
            };
            let steps = records.iter().filter(|record| record.is_step()).count() as u64;
            trace_transactions(&records);
            let events = EventBatch::events_of(&records);
            writer.journal.stage(&Entry::Records(records));
            self.checkpointer.note_change();
            let (context, began) = (self.context, Instant::now());
            let append = async move {
                flush(context, &mut writer.journal).await?;
                context.worker.metrics.commit_seconds.observe(began.elapsed().as_secs_f64());
                let mut batch = EventBatch::default();
                batch.push(writer.journal.position().sequence, events);
                publish_events(context, &mut writer.publisher, &batch).await?;
                Ok(Appended { writer, steps, view })
            };
            self.append = append.boxed().fuse();
        }
        self.context.status.update(|report| report.unstored_records = self.durable.unstored_records() as u64);
    }

    fn end_append(&mut self, Appended { writer, steps, view }: Appended) {
        let journal = &writer.journal;
        self.durable.appended();
        self.context.machine.meters.reactions.inc_by(steps);
        self.context.status.count(steps);
        self.context.status.update(|report| {
            report.unstored_records = self.durable.unstored_records() as u64;
            report.bytes_since_checkpoint = self.checkpointer.bytes_behind(journal.position());
        });
        if let Some(view) = view {
            self.show(view, journal);
        }
        self.writer = Some(writer);
    }

    fn take_view(&mut self, journal: &Appender) -> Option<View> {
        if let Some(taken) = self.checkpointer.take_if_due(&mut self.durable, journal.position()) {
            return Some(View::Checkpoint(Box::new(taken)));
        }
        let waiting = std::mem::take(&mut self.awaiting_summary);
        (!waiting.is_empty()).then(|| View::Summary(self.durable.summary(), waiting))
    }

    fn show(&mut self, view: View, journal: &Appender) {
        let Context { machine, status, .. } = self.context;
        match view {
            View::Checkpoint(taken) => self.checkpointer.save(*taken, journal.position()),
            View::Summary(summary, waiting) => {
                status.set_summary(summary, &machine.meters);
                status.update(|report| {
                    report.bytes_since_checkpoint = self.checkpointer.bytes_behind(journal.position())
                });
                for done in waiting {
                    done.send(()).ok();
                }
            }
        }
    }
}

fn trace_transactions(records: &[Record]) {
    if !tracing::enabled!(tracing::Level::DEBUG) {
        return;
    }
    for record in records {
        match record {
            Record::Reacted(Reaction { transaction: Some(transaction), rule, matched, .. }) => {
                tracing::debug!(%transaction, %rule, %matched, "storing the decision");
            }
            Record::Applied(decision) => {
                tracing::debug!(transaction = %decision.transaction, "storing this part")
            }
            _ => {}
        }
    }
}
