//! Faults in a random order, while three machines run. `CHAOS_ROUNDS` makes it longer, and `CHAOS_SEED`
//! repeats an order of faults, though not their timing.

use dbam_schemas::MachineName;
use dbam_schemas::command::RunPlan;
use nix::sys::signal::Signal;
use rand::rngs::StdRng;
use rand::seq::{IteratorRandom, SliceRandom};
use rand::{Rng, SeedableRng};

use crate::support::models::{boxes, epidemic, hash, streets};
use crate::support::network::{self, Network};
use crate::support::{Proxy, Rig, assert_says, detached, done, setting, steps, until};

const EPIDEMIC_SIDE: u64 = 50;
const FLAGS: [&str; 6] = ["--lease-seconds", "1.5", "--checkpoint-seconds", "0.5", "--threads", "1"];

#[derive(Clone, Copy, Debug)]
enum Fault {
    Kill,
    Replace,
    Freeze,
    DropConnections,
    Isolate,
    KillServer,
}

struct Chaos {
    rig: Rig,
    proxies: Vec<Proxy>,
    dice: StdRng,
}

impl Chaos {
    /// Workers are named by the number of their proxy.
    async fn add_worker(&mut self) {
        let proxy = Proxy::start(self.rig.servers.iter().map(|server| server.port()).collect(), 0).await;
        let worker = self.proxies.len().to_string();
        self.rig.spawn_worker(&worker, &proxy.url, &FLAGS);
        self.proxies.push(proxy);
        until("a worker to join", async || self.rig.log(&worker).contains("joined").then_some(())).await;
    }

    async fn eviction_of(&self, worker: &str) {
        let evictions = || {
            let logs: String = self.rig.workers.keys().map(|other| self.rig.log(other)).collect();
            logs.matches(&format!("fell silent worker={worker}\n")).count()
        };
        let before = evictions();
        until("an eviction", async || (evictions() > before).then_some(())).await;
    }

    async fn inflict(&mut self, fault: Fault, witness: &MachineName) {
        let victim = self.rig.workers.keys().choose(&mut self.dice).unwrap().clone();
        let proxy: usize = victim.parse().unwrap();
        eprintln!("{fault:?} {victim}");
        match fault {
            Fault::Kill => {
                self.rig.kill_worker(&victim).await;
                self.add_worker().await;
            }
            Fault::Replace => {
                self.add_worker().await;
                self.rig.stop_worker(&victim).await;
            }
            Fault::Freeze => {
                self.rig.workers[&victim].signal(Signal::SIGSTOP);
                self.eviction_of(&victim).await;
                self.rig.workers[&victim].signal(Signal::SIGCONT);
            }
            Fault::DropConnections => self.proxies[proxy].cut(true),
            Fault::Isolate => {
                self.proxies[proxy].cut(false);
                self.eviction_of(&victim).await;
                self.proxies[proxy].cut(true);
            }
            Fault::KillServer => {
                let server = self.dice.random_range(0..self.rig.servers.len());
                self.rig.kill_server(server).await;
                if self.rig.servers.len() > 1 {
                    self.rig.progress(witness, 20).await;
                }
                self.rig.restart_server(server).await;
            }
        }
    }
}

async fn chaos(servers: usize, config: &str) {
    let (seed, rounds) = (setting("CHAOS_SEED", rand::random()), setting("CHAOS_ROUNDS", 1));
    eprintln!("CHAOS_SEED={seed}");
    let rig = Rig::with_servers(servers, config).await;
    let mut chaos = Chaos { rig, proxies: Vec::new(), dice: StdRng::seed_from_u64(seed) };
    for _ in 0..3 {
        chaos.add_worker().await;
    }
    let mut endless = Vec::new();
    for (name, model) in [("streets", streets(10, hash(6))), ("boxes", boxes(40, hash(4)))] {
        let machine = chaos.rig.load(name, &model).await;
        done(chaos.rig.client.start(&machine, detached())).await;
        endless.push((machine, model, 0));
    }
    let outbreak = chaos.rig.load("epidemic", &epidemic(EPIDEMIC_SIDE, hash(6))).await;

    use Fault::*;
    let mut faults = [Kill, Replace, Freeze, DropConnections, Isolate, KillServer].repeat(rounds as usize);
    faults.shuffle(&mut chaos.dice);
    let slice = EPIDEMIC_SIDE * EPIDEMIC_SIDE / (faults.len() as u64 + 1);
    for fault in faults {
        // The epidemic runs a slice at a time, so that it lasts through every fault.
        done(chaos.rig.client.start(&outbreak, steps(slice))).await;
        chaos.inflict(fault, &endless[0].0).await;
        for (machine, _, reported) in &mut endless {
            let now = chaos.rig.progress(machine, 20).await;
            assert!(now > *reported, "{machine} went back from {reported} to {now}");
            *reported = now;
        }
        chaos.rig.settled(&endless[0].0).await;
    }

    let rig = chaos.rig;
    for (machine, ..) in &endless {
        done(rig.client.pause(machine)).await;
    }
    for (machine, model, reported) in &endless {
        let total = rig.audit(machine, model).await;
        eprintln!("{machine}: {total} reactions verified");
        assert!(total >= *reported);
    }
    ends_with_all_ill(&rig, &outbreak, EPIDEMIC_SIDE).await;
}

async fn ends_with_all_ill(rig: &Rig, outbreak: &MachineName, side: u64) {
    rig.run(outbreak, RunPlan::default()).await;
    let end = rig.verified(outbreak).await;
    let (ill, hosts) = (end.snapshot.controls(&end.program.system().signature)["Ill"], side * side);
    assert_eq!((ill, end.snapshot.tally().reactions), (hosts, hosts - 1));
    assert!(done(rig.client.workers()).await.iter().all(|worker| worker.malformed == 0));
}

#[tokio::test(flavor = "multi_thread")]
async fn on_one_server() {
    chaos(1, "jetstream {}").await;
}

#[tokio::test(flavor = "multi_thread")]
async fn on_three_servers() {
    chaos(3, "jetstream { sync_interval: always }").await;
}

/// Each worker knows one server. So a split leaves one of them with a server that still thinks that it leads.
#[tokio::test(flavor = "multi_thread")]
async fn across_a_split_between_three_servers() {
    const SIDE: u64 = 24;
    let Some(isolated) = network::isolated("chaos::across_a_split_between_three_servers") else { return };
    let folder = tempfile::tempdir().unwrap();
    let network = Network::start(isolated, folder.path(), "jetstream { sync_interval: always }").await;
    let mut rig = Rig::beside(network.url(0), folder).await;
    for server in 0..network::SERVERS {
        let worker = format!("w{server}");
        rig.spawn_worker(&worker, &network.url(server), &FLAGS);
        until("a worker to join", async || rig.log(&worker).contains("joined").then_some(())).await;
    }
    let model = streets(10, hash(6));
    let machine = rig.load("streets", &model).await;
    let outbreak = rig.load("epidemic", &epidemic(SIDE, hash(6))).await;
    done(rig.client.start(&machine, detached())).await;

    let (rounds, mut reported) = (setting("CHAOS_ROUNDS", 1), 0);
    let streams = [machine.journal_stream(), "KV_dbam-workers".to_owned()];
    for stream in streams.iter().cycle().take(rounds as usize) {
        rig.settled(&machine).await;
        let victim = rig.raw().await.leader(stream).await;
        eprintln!("cutting off s{victim}, which leads {stream}");
        rig.reconnect(network.url((victim + 1) % network::SERVERS)).await;
        let before = rig.progress(&machine, 20).await;
        done(rig.client.start(&outbreak, steps(SIDE * SIDE / (rounds + 1)))).await;
        network.cut_off(victim);

        // The majority takes over and goes on, while the third worker still runs.
        let (name, stranded) = rig.workers.remove_entry(&format!("w{victim}")).unwrap();
        rig.settled(&machine).await;
        let during = rig.progress(&machine, 20).await;
        assert_says(&rig.log(&name), "cannot write the lease");

        network.rejoin(victim);
        rig.workers.insert(name, stranded);
        rig.settled(&machine).await;
        let after = rig.progress(&machine, 20).await;
        assert!(
            reported < before && before < during && during < after,
            "{reported}, {before}, {during}, {after}"
        );
        reported = after;
        // What the server that was cut off now gives must be the same history.
        rig.reconnect(network.url(victim)).await;
    }

    assert!(rig.audit(&machine, &model).await >= reported);
    ends_with_all_ill(&rig, &outbreak, SIDE).await;
}
