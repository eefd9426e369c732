//! The bytes of everything that is sent or stored.

mod definition;
mod fuzz;
mod golden;
mod live;
mod samples;
