//! Sources as a crowd grows and shrinks, against a plain list.

use std::collections::{BTreeMap, BTreeSet};

use dbam_schemas::ComponentKind;
use rand::{Rng, SeedableRng};

use super::*;

#[test]
fn picks_each_pair_of_sources_once_as_a_crowd_grows_and_shrinks() {
    let terms = Terms::new(vec![1, 1]);
    let mut random = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(1);
    let (mut sources, mut total, mut model) = (Sources::Empty, [0; 3], BTreeMap::new());
    for round in 0..1500 {
        let source = Address::new(
            ComponentId::new(ComponentKind::Node, None, random.random_range(0..120)),
            PartitionId(0),
        );
        let counts =
            if round < 600 { [random.random_range(0..3), random.random_range(0..2), 0] } else { [0; 3] };
        sources.set(&terms, source, &counts, &mut total);
        model.insert(source, counts);
        let pairs = model.iter().flat_map(|a| model.iter().map(move |b| (a, b))).filter(|(a, b)| a.0 != b.0);
        assert_eq!(total[2], pairs.map(|(a, b)| a.1[0] * b.1[1]).sum());
        if round % 50 == 0 {
            let pick = |rank| {
                let mut picks = Vec::new();
                sources.split(&terms, 3, rank, |source, term, rank| picks.push((source, term, rank)));
                picks
            };
            let picked: BTreeSet<_> = (0..total[2]).map(pick).collect();
            assert_eq!(picked.len() as Count, total[2]);
            assert!(picked.iter().flatten().all(|(source, term, rank)| *rank < model[source][term - 1]));
        }
    }
    assert!(!matches!(sources, Sources::Many(_)), "a tree that has gone keeps no memory");
}

#[test]
fn a_sum_comes_back_exactly_after_it_has_saturated() {
    let (terms, mut sources, mut total) = (Terms::new(vec![1]), Sources::Empty, [0]);
    let source = |serial| Address::new(ComponentId::new(ComponentKind::Node, None, serial), PartitionId(0));
    for serial in 0..100 {
        sources.set(&terms, source(serial), &[2], &mut total);
    }
    sources.set(&terms, source(40), &[Count::MAX - 7], &mut total);
    assert_eq!(total, [Count::MAX]);
    sources.set(&terms, source(40), &[3], &mut total);
    assert_eq!((total, sources.locate(1, 1, 200)), ([201], Some((source(99), 1))));
}

#[test]
fn a_crowd_of_units_stays_right_as_it_grows_shrinks_and_stops_being_one() {
    let (terms, mut sources, mut total) = (Terms::new(vec![1]), Sources::Empty, 0);
    let (mut random, mut model) = (rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(1), BTreeMap::new());
    for (least, most, are_units) in [(0, 1, true), (0, 0, false), (1, 1, true), (0, 2, false), (0, 0, false)]
    {
        for _ in 0..1000 {
            let id = ComponentId::new(ComponentKind::Node, None, random.random_range(0..100));
            let (source, count) = (Address::new(id, PartitionId(0)), random.random_range(least..=most));
            let before = model.insert(source, count).unwrap_or(0);
            assert_eq!(sources.set_summand(&terms, source, count, &mut total), before != count);
            let all = model.iter().flat_map(|(&source, &count)| (0..count).map(move |rank| (source, rank)));
            let picked: BTreeSet<_> =
                (0..total).map(|rank| sources.locate_summand(rank, total).unwrap()).collect();
            assert_eq!((picked.len() as Count, picked), (total, all.collect()));
        }
        assert_eq!(matches!(sources, Sources::Units(_)), are_units);
    }
}
