//! Which versions of nats-server will do.

pub(crate) const OLDEST_SERVER: &str = "2.10.25";

pub(crate) fn is_supported(version: &str) -> bool {
    let numbers =
        |text: &str| -> Vec<u32> { text.split(['.', '-']).map_while(|part| part.parse().ok()).collect() };
    numbers(version) >= numbers(OLDEST_SERVER)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn versions_compare_by_number() {
        assert!(["2.10.25", "2.11.0-RC.1", "2.100.0", "3.0.0"].into_iter().all(is_supported));
        assert!(!["2.9.99", "2.10.3", "1.20.30", ""].into_iter().any(is_supported));
    }
}
