//! One thread of an embedded machine: it gives its processes turns, and carries their packets.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::{Receiver, Sender, channel};
use std::sync::{Mutex, PoisonError};

use dbam_schemas::RequestId;
use dbam_schemas::command::Reply;
use dbam_schemas::message::Packet;

use super::WATCH_INTERVAL;
use crate::drivers::journal_file::JournalWriter;
use crate::{Error, Output, Process};

/// What the calling thread sees between turns.
pub(super) struct Progress<'a> {
    pub partition_0: &'a mut Process,
    pub replies: &'a mut Vec<(RequestId, Reply)>,
    /// Since this call began.
    pub steps: u64,
}

enum Delivery {
    Packets(Vec<Packet>),
    Stop,
}

struct Shared<'a> {
    per_thread: usize,
    queues: Vec<Sender<Delivery>>,
    journal: Option<&'a Mutex<JournalWriter>>,
    steps: AtomicU64,
}

struct Host<'a> {
    shared: &'a Shared<'a>,
    thread: usize,
    processes: &'a mut [Process],
    queue: Receiver<Delivery>,
    ready: VecDeque<usize>,
    is_ready: Vec<bool>,
    output: Output,
}

/// However one thread ends, the others must not wait for it.
impl Drop for Host<'_> {
    fn drop(&mut self) {
        for queue in &self.shared.queues {
            let _ = queue.send(Delivery::Stop);
        }
    }
}

/// The calling thread hosts partition 0.
pub(super) fn drive<T>(
    processes: &mut [Process],
    per_thread: usize,
    journal: Option<&Mutex<JournalWriter>>,
    mut until: impl FnMut(Progress) -> Option<T>,
) -> Result<T, Error> {
    let (queues, receivers): (Vec<_>, Vec<_>) = processes.chunks(per_thread).map(|_| channel()).unzip();
    let shared = &Shared { per_thread, queues, journal, steps: AtomicU64::new(0) };
    let mut hosts =
        processes.chunks_mut(per_thread).zip(receivers).enumerate().map(|(thread, (processes, queue))| {
            let (ready, is_ready) = (VecDeque::new(), vec![false; processes.len()]);
            Host { shared, thread, processes, queue, ready, is_ready, output: Output::default() }
        });
    let mut first = hosts.next().expect("a machine has a partition");
    std::thread::scope(|scope| {
        let others: Vec<_> = hosts.map(|mut host| scope.spawn(move || host.serve(|_| None::<()>))).collect();
        let result = first.serve(|host| {
            let steps = shared.steps.load(Ordering::Relaxed);
            until(Progress { partition_0: &mut host.processes[0], replies: &mut host.output.replies, steps })
        });
        drop(first);
        for thread in others {
            thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))?;
        }
        Ok(result?.expect("only a thread that fails stops the first"))
    })
}

impl Host<'_> {
    /// Returns nothing if another thread ends first.
    fn serve<T>(&mut self, mut until: impl FnMut(&mut Self) -> Option<T>) -> Result<Option<T>, Error> {
        loop {
            // A command may have come for partition 0.
            self.enqueue(0);
            let mut delivery = match (self.ready.is_empty(), self.thread) {
                (false, _) => self.queue.try_recv().ok(),
                (true, 0) => self.queue.recv_timeout(WATCH_INTERVAL).ok(),
                (true, _) => self.queue.recv().ok(),
            };
            while let Some(next) = delivery {
                let Delivery::Packets(packets) = next else { return Ok(None) };
                packets.into_iter().try_for_each(|packet| self.deliver(packet))?;
                delivery = self.queue.try_recv().ok();
            }
            if let Some(position) = self.ready.pop_front() {
                self.give_turn(position)?;
            }
            if let Some(result) = until(self) {
                return Ok(Some(result));
            }
        }
    }

    fn enqueue(&mut self, position: usize) {
        if !self.is_ready[position] && self.processes[position].has_work() {
            self.is_ready[position] = true;
            self.ready.push_back(position);
        }
    }

    fn deliver(&mut self, packet: Packet) -> Result<(), Error> {
        let position = packet.to.index() % self.shared.per_thread;
        self.processes[position].receive(packet)?;
        self.enqueue(position);
        Ok(())
    }

    fn give_turn(&mut self, position: usize) -> Result<(), Error> {
        let (shared, process) = (self.shared, &mut self.processes[position]);
        let before = process.partition().ledger().tally().reactions;
        process.work(&mut self.output);
        shared.steps.fetch_add(
            process.partition().ledger().tally().reactions.wrapping_sub(before),
            Ordering::Relaxed,
        );
        // Before any packet leaves, so that the file's order is one in which the reactions could have happened.
        if let Some(journal) = shared.journal.filter(|_| !self.output.records.is_empty()) {
            let batch = JournalWriter::encode_batch(process.id(), &self.output.records);
            journal.lock().unwrap_or_else(PoisonError::into_inner).frame(&batch)?;
        }
        self.output.records.clear();
        self.is_ready[position] = false;
        let mut packets = std::mem::take(&mut self.output.packets);
        let thread_of = |packet: &Packet| packet.to.index() / shared.per_thread;
        packets.sort_by_key(thread_of);
        while let Some(thread) = packets.last().map(thread_of) {
            let batch = packets.drain(packets.partition_point(|packet| thread_of(packet) < thread)..);
            if thread == self.thread {
                batch.into_iter().try_for_each(|packet| self.deliver(packet))?;
            } else {
                // A thread that has gone has already told us to stop.
                let _ = shared.queues[thread].send(Delivery::Packets(batch.collect()));
            }
        }
        self.output.packets = packets;
        self.enqueue(position);
        Ok(())
    }
}
