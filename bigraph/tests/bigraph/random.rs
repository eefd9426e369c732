//! Small random bigraphs. A control's id is also its arity.

use std::ops::RangeInclusive;

use dbam_bigraph::{Bigraph, ControlId, Face, Link, LinkId, Place, Ports, Rule, SiteId};
use rand::seq::{IndexedRandom, SliceRandom};
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

pub const BOTH_PORTS: [Ports; 2] = [Ports::Ordered, Ports::Unordered];

pub struct Dice(pub Xoshiro256PlusPlus);

pub fn seeds(count: u64) -> impl Iterator<Item = (u64, Dice)> {
    (0..count).map(|seed| (seed, Dice(Xoshiro256PlusPlus::seed_from_u64(seed))))
}

impl Dice {
    pub fn face(&mut self, width: RangeInclusive<u32>, names: &[&str]) -> Face {
        Face::new(self.0.random_range(width), names.iter().copied().filter(|_| self.0.random_bool(0.5)))
    }

    /// `outer` must have a region.
    pub fn bigraph(&mut self, inner: &Face, outer: &Face, nodes: RangeInclusive<usize>) -> Bigraph {
        let mut bigraph = Bigraph::new();
        let mut places: Vec<_> = (0..outer.width).map(|_| Place::Root(bigraph.add_root())).collect();
        for name in &outer.names {
            bigraph.add_link(Link::Name(name.as_str().into()));
        }
        for _ in 0..self.0.random_range(nodes) {
            let arity = self.0.random_range(0..=2);
            let ports: Vec<_> = (0..arity).map(|_| self.link(&mut bigraph)).collect();
            let parent = *places.choose(&mut self.0).unwrap();
            places.push(Place::Node(bigraph.add_node(ControlId(arity), parent, &ports)));
        }
        for _ in 0..inner.width {
            bigraph.add_site(*places.choose(&mut self.0).unwrap());
        }
        for name in &inner.names {
            let link = self.link(&mut bigraph);
            bigraph.add_inner_name(name, link);
        }
        bigraph
    }

    fn link(&mut self, bigraph: &mut Bigraph) -> LinkId {
        match bigraph.links().len() as u32 {
            count if count == 0 || self.0.random_bool(0.2) => bigraph.add_link(Link::Edge),
            count => LinkId(self.0.random_range(0..count)),
        }
    }

    /// A bigraph with any faces.
    pub fn open(&mut self, nodes: RangeInclusive<usize>) -> Bigraph {
        let (inner, outer) = (self.face(0..=2, &["i", "j"]), self.face(1..=2, &["x", "y"]));
        self.bigraph(&inner, &outer, nodes)
    }

    /// A context and a parameter that fit round `guest`.
    pub fn surroundings(&mut self, guest: &Bigraph, nodes: RangeInclusive<usize>) -> (Bigraph, Bigraph) {
        let outer = self.face(1..=2, &["a"]);
        let context = self.bigraph(&guest.outer_face(), &outer, nodes.clone());
        let parameter = match guest.inner_face() {
            Face { width: 0, names } => names
                .iter()
                .fold(Bigraph::new(), |idle, name| idle.tensor(&Bigraph::substitution(name, &[])).unwrap()),
            face => {
                let inner = self.face(0..=1, &["k"]);
                self.bigraph(&inner, &face, nodes)
            }
        };
        (context, parameter)
    }

    /// A bigraph in which `guest` occurs.
    pub fn host_of(&mut self, guest: &Bigraph, nodes: RangeInclusive<usize>) -> Bigraph {
        let (context, parameter) = self.surroundings(guest, nodes);
        context.compose(guest).unwrap().compose(&parameter).unwrap()
    }

    /// A guest and a host that are small enough for brute force. Most of the hosts hold their guest.
    pub fn pair(&mut self) -> (Bigraph, Bigraph) {
        let guest = self.open(0..=2);
        let host = if self.0.random_bool(0.6) { self.host_of(&guest, 0..=1) } else { self.open(1..=4) };
        (guest, self.renumbered(&host, Ports::Unordered))
    }

    pub fn solid(&mut self, nodes: RangeInclusive<usize>) -> Bigraph {
        let (inner, outer) = (self.face(0..=2, &[]), self.face(1..=2, &["x", "y", "z"]));
        self.bigraph(&inner, &outer, nodes).to_pattern().unwrap()
    }

    /// Half of the redexes are two copies of one bigraph, so that symmetries are common.
    pub fn rule(&mut self) -> Rule {
        let half = self.solid(1..=2);
        let redex = match self.0.random_range(0..4) {
            0 => half.merge_product(&half).unwrap(),
            1 => half.parallel_product(&half).unwrap(),
            _ => self.solid(1..=3),
        };
        let parameters = redex.sites().len() as u32;
        if self.0.random_bool(0.4) {
            let mut map: Vec<_> = redex.sites().collect();
            map.shuffle(&mut self.0);
            return Rule::new(redex.clone(), redex, Some(map), Vec::new()).unwrap();
        }
        let inner = self.face(0..=parameters, &[]);
        let reactum = self.bigraph(&inner, &redex.outer_face(), 0..=2);
        let map = reactum.sites().map(|_| SiteId(self.0.random_range(0..parameters))).collect();
        Rule::new(redex, reactum, Some(map), Vec::new()).unwrap()
    }

    /// The same abstract bigraph, with its nodes, links, inner names and unordered ports in a new order.
    pub fn renumbered(&mut self, bigraph: &Bigraph, ports: Ports) -> Bigraph {
        let mut copy = Bigraph::new();
        bigraph.roots().for_each(|_| _ = copy.add_root());
        let mut links = vec![LinkId(0); bigraph.links().len()];
        for link in self.shuffled(bigraph.links()) {
            links[link.index()] = copy.add_link(bigraph.link(link).clone());
        }
        let mut nodes = vec![None; bigraph.nodes().len()];
        let place = |nodes: &[Option<Place>], place| match place {
            Place::Node(node) => nodes[node.index()],
            root => Some(root),
        };
        while nodes.contains(&None) {
            for node in self.shuffled(bigraph.nodes()) {
                if let (None, Some(parent)) = (nodes[node.index()], place(&nodes, bigraph.parent(node))) {
                    let mut on: Vec<_> = bigraph.ports(node).iter().map(|link| links[link.index()]).collect();
                    if ports == Ports::Unordered {
                        on.shuffle(&mut self.0);
                    }
                    nodes[node.index()] =
                        Some(Place::Node(copy.add_node(bigraph.control(node), parent, &on)));
                }
            }
        }
        for site in bigraph.sites() {
            copy.add_site(place(&nodes, bigraph.site_parent(site)).unwrap());
        }
        for (name, link) in self.shuffled(bigraph.inner_names()) {
            copy.add_inner_name(name, links[link.index()]);
        }
        copy
    }

    pub fn shuffled<T>(&mut self, items: impl IntoIterator<Item = T>) -> Vec<T> {
        let mut items: Vec<_> = items.into_iter().collect();
        items.shuffle(&mut self.0);
        items
    }
}
