//! No bytes make the decoder panic or abort. `FUZZ_ROUNDS` makes it longer.

use dbam_schemas::codec::{DecodeError, FORMAT_VERSION};
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::samples;

const HEADER_BYTES: usize = 6;

/// Gives a body a true checksum, so that the decoder proper sees it.
fn sealed(body: &[u8]) -> Vec<u8> {
    [&FORMAT_VERSION.to_le_bytes()[..], &crc32fast::hash(body).to_le_bytes(), body].concat()
}

/// Bincode's form of a number of eight bytes.
fn long_number(value: u64) -> impl Iterator<Item = u8> {
    [253].into_iter().chain(value.to_le_bytes())
}

#[test]
fn every_flipped_bit_and_every_cut_is_noticed() {
    for sample in samples::all() {
        for at in 0..sample.bytes.len() {
            assert!((sample.recode)(&sample.bytes[..at]).is_err(), "{} cut at {at}", sample.name);
            for bit in 0..8 {
                let mut bytes = sample.bytes.clone();
                bytes[at] ^= 1 << bit;
                assert!((sample.recode)(&bytes).is_err(), "{} flipped at {at}", sample.name);
            }
        }
    }
}

#[test]
fn a_huge_length_anywhere_is_only_a_number_or_an_error() {
    for sample in samples::all() {
        let body = &sample.bytes[HEADER_BYTES..];
        for (at, length) in
            (0..body.len()).flat_map(|at| [1 << 30, 1 << 40, u64::MAX].map(|length| (at, length)))
        {
            let mut body = body.to_vec();
            body.splice(at..=at, long_number(length));
            assert!(matches!((sample.recode)(&sealed(&body)), Ok(_) | Err(DecodeError::Malformed(_))));
        }
    }
}

#[test]
fn what_is_accepted_of_mutated_bytes_encodes_and_decodes_again() {
    let rounds = std::env::var("FUZZ_ROUNDS").map_or(200_000, |text| text.parse().unwrap());
    let (samples, mut dice, mut accepted) = (samples::all(), Xoshiro256PlusPlus::seed_from_u64(1), 0);
    for round in 0..rounds {
        let sample = &samples[round % samples.len()];
        let mut body = sample.bytes[HEADER_BYTES..].to_vec();
        for _ in 0..dice.random_range(1..4) {
            let at = dice.random_range(0..=body.len());
            let end = body.len().min(at + dice.random_range(0..3));
            let insert: Vec<u8> = match dice.random_range(0..4) {
                0 => Vec::new(),
                1 => vec![dice.random_range(0..4)],
                2 => vec![dice.random()],
                _ => long_number(dice.random::<u64>() >> dice.random_range(0..64)).collect(),
            };
            body.splice(at..end, insert);
        }
        if let Ok(bytes) = (sample.recode)(&sealed(&body)) {
            assert_eq!((sample.recode)(&bytes).as_ref(), Ok(&bytes), "{} in round {round}", sample.name);
            accepted += 1;
        }
    }
    assert!(accepted > rounds / 100);
}
