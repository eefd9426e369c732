//! Partial embeddings, their order and their atoms (the paper's Definitions 5 and 6).

use std::cmp::Ordering;
use std::collections::BTreeSet;

use super::conditions::Pair;
use super::{Candidate, Embedding, Violation};
use crate::{Bigraph, LinkId, NodeId, Place, Ports};

/// A map from some components of a guest into a host that meets the paper's conditions where it is defined.
///
/// Partial embeddings of one guest in one host form a meet-semilattice, and `a <= b` when `b` extends `a`.
/// The images of a site or an inner name are ordered by inclusion, or else their atoms would not lie below
/// them. Such an image can always grow, so the conditions that ask for coverage (LGE-5b, PGE-6b and BGE-1)
/// wait until [`Embedding::new`].
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct PartialEmbedding(Candidate);

impl PartialEmbedding {
    /// Checks that `candidate` is a partial embedding of `guest` in `host`.
    pub fn new(
        guest: &Bigraph,
        host: &Bigraph,
        ports: Ports,
        candidate: Candidate,
    ) -> Result<Self, Violation> {
        Pair { guest, host, ports }.check_where_defined(&candidate)?;
        Ok(Self(candidate))
    }

    /// The least partial embedding of `guest`, which is defined nowhere.
    pub fn bottom(guest: &Bigraph) -> Self {
        Self(Candidate::undefined(guest))
    }

    /// The map itself.
    pub fn as_candidate(&self) -> &Candidate {
        &self.0
    }

    /// The greatest partial embedding below both: what they agree on.
    pub fn meet(&self, other: &Self) -> Self {
        let (left, right) = (&self.0, &other.0);
        Self(Candidate {
            nodes: meet(&left.nodes, &right.nodes),
            links: meet(&left.links, &right.links),
            roots: meet(&left.roots, &right.roots),
            sites: meet(&left.sites, &right.sites),
            inner_names: meet(&left.inner_names, &right.inner_names),
        })
    }

    /// The least partial embedding of `guest` in `host` above both, or why none lies above both.
    pub fn join(
        &self,
        other: &Self,
        guest: &Bigraph,
        host: &Bigraph,
        ports: Ports,
    ) -> Result<Self, Violation> {
        let (left, right) = (&self.0, &other.0);
        let union = Candidate {
            nodes: join(&left.nodes, &right.nodes)?,
            links: join(&left.links, &right.links)?,
            roots: join(&left.roots, &right.roots)?,
            sites: join(&left.sites, &right.sites)?,
            inner_names: join(&left.inner_names, &right.inner_names)?,
        };
        Self::new(guest, host, ports, union)
    }

    /// Its base: the almost atomic partial embeddings whose join it is, none of which can be left out.
    ///
    /// Each is defined on one component, and gives a site or an inner name at most one member.
    pub fn atoms(&self) -> Vec<Self> {
        let map = &self.0;
        let blank = Candidate {
            nodes: vec![None; map.nodes.len()],
            links: vec![None; map.links.len()],
            roots: vec![None; map.roots.len()],
            sites: vec![None; map.sites.len()],
            inner_names: vec![None; map.inner_names.len()],
        };
        let blank = || blank.clone();
        (atoms(&map.nodes).map(|nodes| Candidate { nodes, ..blank() }))
            .chain(atoms(&map.links).map(|links| Candidate { links, ..blank() }))
            .chain(atoms(&map.roots).map(|roots| Candidate { roots, ..blank() }))
            .chain(atoms(&map.sites).map(|sites| Candidate { sites, ..blank() }))
            .chain(atoms(&map.inner_names).map(|inner_names| Candidate { inner_names, ..blank() }))
            .map(Self)
            .collect()
    }
}

impl PartialOrd for PartialEmbedding {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        let common = self.meet(other);
        match (common == *self, common == *other) {
            (true, true) => Some(Ordering::Equal),
            (true, false) => Some(Ordering::Less),
            (false, true) => Some(Ordering::Greater),
            (false, false) => None,
        }
    }
}

impl From<&Embedding> for PartialEmbedding {
    fn from(embedding: &Embedding) -> Self {
        Self(embedding.to_candidate())
    }
}

/// Where one component goes. The defaults suit a single id, which is comparable only with itself.
trait Image: Clone + Eq {
    fn meet(&self, other: &Self) -> Option<Self> {
        (self == other).then(|| self.clone())
    }

    fn join(&self, other: &Self) -> Option<Self> {
        (self == other).then(|| self.clone())
    }

    fn atoms(&self) -> Vec<Self> {
        vec![self.clone()]
    }
}

impl Image for NodeId {}
impl Image for LinkId {}
impl Image for Place {}

impl<T: Copy + Ord> Image for BTreeSet<T> {
    fn meet(&self, other: &Self) -> Option<Self> {
        Some(self & other)
    }

    fn join(&self, other: &Self) -> Option<Self> {
        Some(self | other)
    }

    fn atoms(&self) -> Vec<Self> {
        if self.is_empty() { vec![Self::new()] } else { self.iter().map(|&member| [member].into()).collect() }
    }
}

fn meet<T: Image>(left: &[Option<T>], right: &[Option<T>]) -> Vec<Option<T>> {
    left.iter().zip(right).map(|(left, right)| left.as_ref()?.meet(right.as_ref()?)).collect()
}

fn join<T: Image>(left: &[Option<T>], right: &[Option<T>]) -> Result<Vec<Option<T>>, Violation> {
    if left.len() != right.len() {
        return Err(Violation::Shape);
    }
    let joined = left.iter().zip(right).map(|images| match images {
        (Some(left), Some(right)) => left.join(right).map(Some).ok_or(Violation::Disagreement),
        (image, None) | (None, image) => Ok(image.clone()),
    });
    joined.collect()
}

fn atoms<T: Image>(images: &[Option<T>]) -> impl Iterator<Item = Vec<Option<T>>> {
    images.iter().enumerate().flat_map(move |(position, image)| {
        image.iter().flat_map(T::atoms).map(move |atom| {
            let mut alone = vec![None; images.len()];
            alone[position] = Some(atom);
            alone
        })
    })
}
