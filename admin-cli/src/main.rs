//! dbam
fn main() {}
