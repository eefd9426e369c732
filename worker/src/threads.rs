//! How machines share a worker's cores.
//!
//! A slice of work cannot be interrupted, and a reaction that crosses partitions takes a dozen messages. If each
//! message waited for the slices of a busy machine, that reaction would take hundreds of times as long. Hence:
//!
//! - Each machine has a pool of threads, so the operating system lets it in while another is in the middle of a slice.
//! - A partition answers a message at once. To go on by itself it needs a *turn*. A worker has `--threads` turns,
//!   which keeps busy machines within that many cores.
//! - Each pool queues for at most that many turns, so machines share them evenly however many partitions they have.
//! - While edits pass through a pool, it hands out no turns, for at most half of the time.

use std::io;
use std::sync::{Arc, Mutex};
use std::time::SystemTime;

use tokio::runtime::{Builder, Handle, Runtime};
use tokio::sync::{Semaphore, SemaphorePermit};
use tokio::task::JoinHandle;
use tokio::time::sleep;

use crate::mutex::lock;
use crate::precedence::{GAP, Precedence};

/// Further machines share pools.
const MOST_POOLS: usize = 16;

pub struct Threads {
    count: usize,
    first: Arc<Pool>,
    others: Mutex<Vec<Arc<Pool>>>,
}

pub struct Pool {
    /// Absent only while it is dropped.
    runtime: Option<Runtime>,
    handle: Handle,
    /// Its places in the queue for `turns`.
    places: Semaphore,
    turns: Arc<Semaphore>,
    precedence: Mutex<Precedence>,
}

/// The right to one slice of work. Dropping it passes it on.
pub struct Turn<'a> {
    _turn: SemaphorePermit<'a>,
    _place: SemaphorePermit<'a>,
}

impl Threads {
    pub fn new(count: usize) -> io::Result<Self> {
        Ok(Self {
            count,
            first: Pool::new(count, Arc::new(Semaphore::new(count)))?,
            others: Mutex::default(),
        })
    }

    /// For one machine, which counts as using it until it drops it.
    pub fn pool(&self) -> Arc<Pool> {
        let mut others = lock(&self.others);
        let users = |pool: &&Arc<Pool>| Arc::strong_count(pool) - 1;
        let least_used = others.iter().chain([&self.first]).min_by_key(users).unwrap_or(&self.first);
        if users(&least_used) > 0
            && others.len() + 1 < MOST_POOLS
            && let Ok(pool) = Pool::new(self.count, self.first.turns.clone())
        {
            others.push(pool.clone());
            return pool;
        }
        least_used.clone()
    }
}

impl Pool {
    fn new(threads: usize, turns: Arc<Semaphore>) -> io::Result<Arc<Self>> {
        let runtime = Builder::new_multi_thread()
            .worker_threads(threads)
            .thread_name("partitions")
            .enable_time()
            // The defaults suit tasks of microseconds. Here a message would wait for dozens of slices.
            .global_queue_interval(1)
            .event_interval(1)
            .build()?;
        let handle = runtime.handle().clone();
        Ok(Arc::new(Self {
            runtime: Some(runtime),
            handle,
            places: Semaphore::new(threads),
            turns,
            precedence: Mutex::default(),
        }))
    }

    pub fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) -> JoinHandle<()> {
        self.handle.spawn(task)
    }

    /// An edit has come by. Keep the result for as long as it is under way.
    pub fn give_way(&self) -> Arc<()> {
        lock(&self.precedence).note_edit(SystemTime::now())
    }

    pub async fn turn(&self) -> Turn<'_> {
        let place = self.places.acquire().await.expect("nothing closes it");
        let must_wait = || lock(&self.precedence).holds_at(SystemTime::now());
        while must_wait() {
            sleep(GAP).await;
        }
        Turn { _turn: self.turns.acquire().await.expect("nothing closes it"), _place: place }
    }
}

impl Drop for Pool {
    fn drop(&mut self) {
        // A task may be the one that drops it, and so cannot wait for the threads.
        self.runtime.take().into_iter().for_each(Runtime::shutdown_background);
    }
}

#[cfg(test)]
mod tests {
    use futures_util::future::join_all;
    use tokio::task::yield_now;

    use super::*;

    #[tokio::test]
    async fn machines_share_the_turns_evenly_however_many_partitions_they_have() {
        let (threads, taken) = (Threads::new(1).unwrap(), Mutex::new(Vec::new()));
        let pools = [threads.pool(), threads.pool()];
        let partition = async |machine: usize| {
            while lock(&taken).len() < 200 {
                let _turn = pools[machine].turn().await;
                lock(&taken).push(machine);
                let before = lock(&taken).len();
                yield_now().await;
                assert_eq!(lock(&taken).len(), before, "one thread has one turn");
            }
        };
        join_all([0; 20].into_iter().chain([1]).map(partition)).await;
        let of_the_small = lock(&taken)[..200].iter().sum::<usize>();
        assert!(of_the_small >= 99, "{of_the_small} of 200");
    }

    #[test]
    fn pools_are_bounded_and_used_again() {
        let threads = Threads::new(1).unwrap();
        let mut pools: Vec<_> = (0..2 * MOST_POOLS).map(|_| threads.pool()).collect();
        assert!(pools.iter().all(|pool| Arc::strong_count(pool) == 3), "each has two machines");
        let kept = pools.swap_remove(0);
        drop(pools);
        assert!(!Arc::ptr_eq(&threads.pool(), &kept));
        assert_eq!(lock(&threads.others).len() + 1, MOST_POOLS);
    }
}
