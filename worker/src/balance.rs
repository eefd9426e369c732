//! Who should host what. Every worker computes this from the same facts, and any of them may write it.

use std::collections::{BTreeMap, BTreeSet};

use dbam_schemas::stored::{Assignment, WorkerId};

#[derive(Default)]
struct Load {
    /// How many partitions it should end up with, pinned ones included.
    quota: usize,
    /// How many of those are not pinned.
    room: usize,
    /// How many partitions that are not pinned it has now.
    present: usize,
    elsewhere: usize,
}

/// Evens the partitions out over the living with as few moves as possible. A partition that nobody alive holds goes to
/// its assignee at once; any other waits for its holder to let go. `elsewhere` counts a worker's partitions of
/// other machines, which breaks ties.
pub fn revise(
    assignments: &mut [Assignment],
    alive: &BTreeSet<WorkerId>,
    elsewhere: impl Fn(&WorkerId) -> usize,
) {
    let mut loads: BTreeMap<_, _> = alive
        .iter()
        .map(|worker| (worker, Load { elsewhere: elsewhere(worker), ..Load::default() }))
        .collect();
    let mut free = Vec::new();
    for assignment in assignments.iter_mut() {
        assignment.holder.take_if(|holder| !alive.contains(holder));
        let pinned =
            assignment.pin.as_ref().and_then(|pin| loads.iter_mut().find(|(worker, _)| worker.name == *pin));
        if let Some((&worker, load)) = pinned {
            load.quota += 1;
            assignment.assignee = Some(worker.clone());
            continue;
        }
        if let Some(load) = assignment.assignee.as_ref().and_then(|assignee| loads.get_mut(assignee)) {
            load.present += 1;
        }
        free.push(assignment);
    }
    for _ in &free {
        let neediest =
            loads.values_mut().min_by_key(|load| (load.quota, load.room >= load.present, load.elsewhere));
        if let Some(load) = neediest {
            load.quota += 1;
            load.room += 1;
        }
    }
    for assignment in &mut free {
        match assignment.assignee.as_ref().and_then(|assignee| loads.get_mut(assignee)) {
            Some(load) if load.room > 0 => load.room -= 1,
            _ => assignment.assignee = None,
        }
    }
    // Neighbouring partitions talk most, so each worker takes a run of them.
    let mut vacancies = loads.iter().flat_map(|(&worker, load)| std::iter::repeat_n(worker, load.room));
    for assignment in free.into_iter().filter(|assignment| assignment.assignee.is_none()) {
        assignment.assignee = vacancies.next().cloned();
    }
    for assignment in assignments.iter_mut().filter(|assignment| assignment.holder.is_none()) {
        assignment.holder = assignment.assignee.clone();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn worker(number: u64) -> WorkerId {
        WorkerId { name: format!("w{number}").parse().unwrap(), incarnation: number }
    }

    fn workers(numbers: impl IntoIterator<Item = u64>) -> BTreeSet<WorkerId> {
        numbers.into_iter().map(worker).collect()
    }

    fn shares(assignments: &[Assignment], alive: &BTreeSet<WorkerId>) -> Vec<usize> {
        alive
            .iter()
            .map(|id| {
                assignments.iter().filter(|assignment| assignment.assignee.as_ref() == Some(id)).count()
            })
            .collect()
    }

    /// Revises, and counts the partitions that changed hands.
    fn moves(assignments: &mut [Assignment], alive: &BTreeSet<WorkerId>) -> usize {
        let before = assignments.to_vec();
        revise(assignments, alive, |_| 0);
        before.iter().zip(assignments).filter(|(before, after)| before.assignee != after.assignee).count()
    }

    #[test]
    fn only_the_share_of_a_worker_that_comes_or_goes_moves() {
        for partitions in [1, 2, 7, 12, 1024] {
            let mut assignments = vec![Assignment::default(); partitions];
            moves(&mut assignments, &workers([8]));
            for first in (0..8).rev() {
                let alive = workers(first..9);
                assert_eq!(moves(&mut assignments, &alive), partitions / alive.len());
                let shares = shares(&assignments, &alive);
                assert!(shares.iter().max().unwrap() - shares.iter().min().unwrap() <= 1);
                assert_eq!(moves(&mut assignments, &alive), 0);
            }
            for last in (1..9).rev() {
                let orphans = shares(&assignments, &workers([last]))[0];
                assert_eq!(moves(&mut assignments, &workers(0..last)), orphans);
            }
        }
    }

    #[test]
    fn a_living_holder_keeps_its_partition_until_it_lets_go() {
        let mut assignments = vec![Assignment::default(); 4];
        moves(&mut assignments, &workers([0]));
        moves(&mut assignments, &workers([0, 1]));
        assert!(assignments.iter().all(|assignment| assignment.holder == Some(worker(0))));
        moves(&mut assignments, &workers([1]));
        assert!(assignments.iter().all(|assignment| assignment.holder == Some(worker(1))));
    }

    #[test]
    fn a_pin_counts_while_its_worker_lives() {
        let mut assignments = vec![Assignment::default(); 6];
        assignments[..4].iter_mut().for_each(|assignment| assignment.pin = Some(worker(2).name));
        for (alive, expected) in [(workers(0..3), vec![1, 1, 4]), (workers(0..2), vec![3, 3])] {
            moves(&mut assignments, &alive);
            assert_eq!(shares(&assignments, &alive), expected);
        }
    }

    #[test]
    fn a_small_machine_goes_to_the_idlest_worker_and_stays() {
        let mut assignments = [Assignment::default()];
        for idlest in [1, 2] {
            revise(&mut assignments, &workers(0..3), |id| usize::from(id.incarnation != idlest));
            assert_eq!(assignments[0].assignee, Some(worker(1)));
        }
    }
}
