//! The bytes of everything that is sent or stored.

mod codes;
mod definition;
mod fuzz;
mod golden;
mod live;
mod samples;
mod values;
