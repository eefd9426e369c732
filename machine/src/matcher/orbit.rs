//! Picks one of the link maps that a rule's symmetries turn into each other.

use dbam_bigraph::LinkId;
use dbam_schemas::Address;
use rustc_hash::FxHashSet;
use smallvec::SmallVec;

/// Whether no product of `generators` gives lesser images. Order does not count within each class of `folded`.
pub(super) fn is_least(generators: &[Vec<LinkId>], folded: &[Vec<LinkId>], links: &[Address]) -> bool {
    if generators.is_empty() {
        return true;
    }
    let fold = |mut images: Vec<Address>| {
        for class in folded {
            let mut sorted: SmallVec<[_; 8]> = class.iter().map(|link| images[link.index()]).collect();
            sorted.sort_unstable();
            class.iter().zip(sorted).for_each(|(link, image)| images[link.index()] = image);
        }
        images
    };
    let own = fold(links.to_vec());
    let (mut seen, mut unvisited) = (FxHashSet::default(), vec![own.clone()]);
    while let Some(images) = unvisited.pop() {
        for generator in generators {
            let next = fold(generator.iter().map(|link| images[link.index()]).collect());
            if next < own {
                return false;
            }
            unvisited.extend(seen.insert(next.clone()).then_some(next));
        }
    }
    true
}
