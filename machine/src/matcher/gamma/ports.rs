//! The ways in which a guest node's links can lie on a host node's ports.
//!
//! With unordered ports a host node's links are kept sorted, so equal links are neighbours.

use std::ops::ControlFlow;

use dbam_schemas::Address;
use smallvec::SmallVec;

use crate::compiler::polynomial::{Count, times};
use crate::compiler::view::{PortPattern, Slot};

pub(crate) type Links = SmallVec<[Address; 6]>;

/// Takes a hand, and the links that are left over.
type VisitHand<'a> = dyn FnMut(&[Address], &[Address]) -> ControlFlow<()> + 'a;

/// Binds `slot`, unless it is bound to something else.
#[inline]
pub(crate) fn unify(slots: &mut [Address], slot: Slot, value: Address) -> bool {
    if slots[slot] == Address::NONE {
        slots[slot] = value;
    }
    slots[slot] == value
}

/// Visits each way to bind the pattern's slots, with the links that are left for its free ports.
#[inline]
pub(crate) fn bindings(
    pattern: &PortPattern,
    links: &[Address],
    slots: &mut [Address],
    visit: &mut impl FnMut(&mut [Address], &[Address]) -> ControlFlow<()>,
) -> ControlFlow<()> {
    match pattern {
        PortPattern::Ordered(ports) => {
            let fits =
                ports.iter().zip(links).all(|(slot, &link)| slot.is_none_or(|slot| unify(slots, slot, link)));
            if fits { visit(slots, links) } else { ControlFlow::Continue(()) }
        }
        PortPattern::Unordered { bound, .. } => bind(bound, links, slots, visit),
    }
}

fn bind(
    bound: &[(Slot, u32)],
    links: &[Address],
    slots: &mut [Address],
    visit: &mut impl FnMut(&mut [Address], &[Address]) -> ControlFlow<()>,
) -> ControlFlow<()> {
    let Some((&(slot, ports), others)) = bound.split_first() else { return visit(slots, links) };
    let (before, ports, mut start) = (slots[slot], ports as usize, 0);
    for run in links.chunk_by(PartialEq::eq) {
        if run.len() >= ports && (before == Address::NONE || before == run[0]) {
            slots[slot] = run[0];
            match (&links[..start], &links[start + ports..]) {
                ([], rest) | (rest, []) => bind(others, rest, slots, visit)?,
                (left, right) => {
                    bind(others, &left.iter().chain(right).copied().collect::<Links>(), slots, visit)?
                }
            }
        }
        start += run.len();
    }
    slots[slot] = before;
    ControlFlow::Continue(())
}

/// In how many distinct ways the free ports can take `links`.
#[inline]
pub(crate) fn free_ways(pattern: &PortPattern, links: &[Address]) -> Count {
    match pattern {
        PortPattern::Unordered { free, .. } if free.len() > 1 => deals(free, links),
        _ => 1,
    }
}

/// The links of the free ports, in the `rank`th of their ways.
pub(crate) fn free_links(pattern: &PortPattern, links: &[Address], mut rank: Count) -> Links {
    let classes = match pattern {
        PortPattern::Ordered(ports) => {
            return ports
                .iter()
                .zip(links)
                .filter(|(slot, _)| slot.is_none())
                .map(|(_, &link)| link)
                .collect();
        }
        PortPattern::Unordered { free, .. } => free,
    };
    let (mut dealt, mut left) = (Links::new(), Links::from_slice(links));
    for class in 1..classes.len() {
        let _ = hands(
            classes[class - 1] as usize,
            &left.clone(),
            &mut Links::new(),
            &mut Links::new(),
            &mut |hand, rest| {
                let ways = deals(&classes[class..], rest);
                if rank >= ways {
                    rank -= ways;
                    return ControlFlow::Continue(());
                }
                dealt.extend_from_slice(hand);
                left = Links::from_slice(rest);
                ControlFlow::Break(())
            },
        );
    }
    dealt.extend(left);
    dealt
}

/// In how many ways a multiset can be dealt into hands of these sizes.
fn deals(sizes: &[u32], links: &[Address]) -> Count {
    let runs = || links.chunk_by(PartialEq::eq).map(|run| run.len() as u32);
    if sizes.len() <= 1 {
        return 1;
    }
    if runs().all(|length| length == 1) {
        return multinomial(sizes.iter().copied());
    }
    let Some(wide) = sizes.iter().position(|&size| size > 1) else { return multinomial(runs()) };
    let others: SmallVec<[u32; 8]> = sizes[..wide].iter().chain(&sizes[wide + 1..]).copied().collect();
    let mut ways: Count = 0;
    let _ = hands(sizes[wide] as usize, links, &mut Links::new(), &mut Links::new(), &mut |_, rest| {
        ways = ways.saturating_add(deals(&others, rest));
        ControlFlow::Continue(())
    });
    ways
}

fn multinomial(sizes: impl Iterator<Item = u32>) -> Count {
    let (mut ways, mut total): (Count, Count) = (1, 0);
    for taken in sizes.flat_map(|size| 1..=Count::from(size)) {
        total += 1;
        ways = match times(ways, total) {
            Count::MAX => return Count::MAX,
            product => product / taken,
        };
    }
    ways
}

/// Visits each distinct way to fill `hand` up to `size` from `links`, with what is left over.
fn hands(
    size: usize,
    links: &[Address],
    hand: &mut Links,
    rest: &mut Links,
    visit: &mut VisitHand,
) -> ControlFlow<()> {
    let Some(run) = links.chunk_by(PartialEq::eq).next() else { return visit(hand, rest) };
    let (held, left, later) = (hand.len(), rest.len(), &links[run.len()..]);
    let missing = size - held;
    for taken in missing.saturating_sub(later.len())..=missing.min(run.len()) {
        hand.extend_from_slice(&run[..taken]);
        rest.extend_from_slice(&run[taken..]);
        hands(size, later, hand, rest, visit)?;
        hand.truncate(held);
        rest.truncate(left);
    }
    ControlFlow::Continue(())
}
