//! A change to these bytes makes stored machines unreadable. It needs a new format version.

use dbam_schemas::codec::{self, DecodeError, FORMAT_VERSION};
use dbam_schemas::stored::Lease;
use dbam_schemas::{LayoutId, MachineName, PartitionId, subjects};

use crate::samples;

#[test]
fn every_value_has_its_recorded_bytes() {
    let hex = |bytes: &[u8]| bytes.iter().map(|byte| format!("{byte:02x}")).collect::<String>();
    let lines: Vec<_> =
        samples::all().iter().map(|sample| format!("{} {}", sample.name, hex(&sample.bytes))).collect();
    let path = format!("{}/tests/format/version-{FORMAT_VERSION}.txt", env!("CARGO_MANIFEST_DIR"));
    let recorded = std::fs::read_to_string(&path).unwrap_or_default();
    let unknown: Vec<_> =
        lines.iter().filter(|line| !recorded.lines().any(|known| known == *line)).cloned().collect();
    assert!(unknown.is_empty(), "these are not in {path}:\n{}", unknown.join("\n"));
    assert_eq!(lines.len(), recorded.lines().count());
}

#[test]
fn every_value_of_version_1_still_decodes_to_the_same() {
    let (samples, recorded) = (samples::all(), include_str!("version-1.txt"));
    for (name, hex) in recorded.lines().filter_map(|line| line.split_once(' ')) {
        let bytes: Vec<_> =
            (0..hex.len()).step_by(2).map(|at| u8::from_str_radix(&hex[at..at + 2], 16).unwrap()).collect();
        let sample = samples.iter().find(|sample| sample.name == name).expect(name);
        assert_eq!(codec::version_of(&bytes), Ok(1));
        assert_eq!((sample.recode)(&bytes).unwrap(), sample.bytes, "{name}");
    }
}

#[test]
fn another_version_is_refused_by_number() {
    let mut bytes = codec::encode(&Lease { incarnation: 1, duration_ms: 2, renewal: 3 });
    bytes[0] = 200;
    assert_eq!(codec::decode::<Lease>(&bytes), Err(DecodeError::UnknownVersion(200)));
}

#[test]
fn a_name_is_checked_when_it_is_decoded() {
    assert!(matches!(codec::decode::<MachineName>(&codec::encode("a.>")), Err(DecodeError::Malformed(_))));
}

#[test]
fn subjects_and_keys_keep_their_form() {
    let (machine, layout): (MachineName, _) = ("m".parse().unwrap(), LayoutId(0xab));
    let (one, two) = (PartitionId(1), PartitionId(2));
    for (made, expected) in [
        (machine.edge_subject(one, two), "dbam.m.edge.1.2"),
        (machine.peer_subject(one, two), "dbam.m.peer.1.2"),
        (machine.command_subject(), "dbam.m.command"),
        (machine.query_subject(), "dbam.m.query"),
        (subjects::report(&"w".parse().unwrap()), "dbam._report.w"),
        (machine.manifest_subject(), "dbam.m.journal.all.manifest.all"),
        (machine.definition_subject(layout), "dbam.m.journal.00000000000000ab.definition.all"),
        (machine.origin_subject(layout, one), "dbam.m.journal.00000000000000ab.origin.1"),
        (machine.entry_subject(layout, one), "dbam.m.journal.00000000000000ab.entry.1"),
        (machine.journal_stream(), "dbam-journal-m"),
        (machine.edge_stream(), "dbam-edges-m"),
        (machine.share_bucket(), "dbam-share-m"),
        (machine.gamma_bucket(), "dbam-gamma-m"),
        (machine.manifest_key(), "manifest.m"),
        (machine.placement_key(), "placement.m"),
        (subjects::checkpoint_head(layout, one), "checkpoint.00000000000000ab.1.head"),
        (subjects::checkpoint_chunk(layout, one, 0, 3), "checkpoint.00000000000000ab.1.0.3"),
    ] {
        assert_eq!(made, expected);
    }
}
