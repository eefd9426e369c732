//! Real workers against a real `nats-server`, on loopback. `scripts/nats-server` provides the server.

mod access;
mod chaos;
mod codes;
mod damage;
mod faults;
mod fixture;
mod following;
mod history;
mod inboxes;
mod independence;
mod operation;
mod overload;
mod placement;
mod refusals;
mod repartition;
mod retention;
mod retries;
mod roles;
mod running;
mod soak;
mod support;
mod whole_steps;
