//! The PRISM files, against those of BigraphER and against ones worked out by hand.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;

use crate::support::{Workdir, corpus};

/// BigraphER writes four significant digits.
const TOLERANCE: f64 = 1e-3;

/// A `.tra` file with its `.csl` file.
struct Exported {
    header: String,
    /// By source and target, then by action.
    values: BTreeMap<(usize, usize), BTreeMap<String, f64>>,
    labels: Vec<BTreeSet<String>>,
}

impl Exported {
    fn parse(transitions: &str, labels: &str) -> Self {
        let mut lines = transitions.lines();
        let header = lines.next().unwrap().to_owned();
        let states = header.split(' ').next().unwrap().parse().unwrap();
        let mut parsed = Self { header, values: BTreeMap::new(), labels: vec![BTreeSet::new(); states] };
        for line in lines {
            let (source, target, value, action) = match line.split(' ').collect::<Vec<_>>()[..] {
                [source, target] => (source, target, "1", ""),
                [source, target, value] => (source, target, value, ""),
                [source, _, target, value, action] => (source, target, value, action),
                _ => panic!("not a transition: {line}"),
            };
            let pair = (source.parse().unwrap(), target.parse().unwrap());
            parsed.values.entry(pair).or_default().insert(action.to_owned(), value.parse().unwrap());
        }
        for (name, states) in labels.lines().filter_map(|line| line.trim_end_matches(';').split_once(" = ")) {
            for state in states.split(" | ").filter_map(|term| term.strip_prefix("x = ")) {
                parsed.labels[state.parse::<usize>().unwrap()].insert(name.to_owned());
            }
        }
        parsed
    }

    fn agrees_on(&self, pair: (usize, usize), other: &Self, other_pair: (usize, usize)) -> bool {
        match (self.values.get(&pair), other.values.get(&other_pair)) {
            (Some(ours), Some(theirs)) => {
                let are_near = |(ours, theirs): (&f64, &f64)| (ours - theirs).abs() <= TOLERANCE * theirs;
                ours.keys().eq(theirs.keys()) && ours.values().zip(theirs.values()).all(are_near)
            }
            (ours, theirs) => ours.is_none() && theirs.is_none(),
        }
    }

    /// Whether `images`, the other's numbers for our first states, is or extends to an isomorphism.
    fn maps_to(&self, other: &Self, images: &[usize]) -> bool {
        let (state, image) = (images.len() - 1, images[images.len() - 1]);
        let fits = self.labels[state] == other.labels[image]
            && images.iter().enumerate().all(|(earlier, &its_image)| {
                self.agrees_on((state, earlier), other, (image, its_image))
                    && self.agrees_on((earlier, state), other, (its_image, image))
            });
        let mut free = (0..self.labels.len()).filter(|image| !images.contains(image)).peekable();
        fits && (free.peek().is_none() || free.any(|next| self.maps_to(other, &[images, &[next]].concat())))
    }
}

#[test]
fn exports_agree_with_bigrapher_up_to_state_numbering() {
    let Some(corpus) = corpus() else { return };
    let workdir = Workdir::new();
    for name in ["actors", "mdp_wsn", "prob", "prob_wsn", "stoch_occ"] {
        let file = |extension| corpus.join("bigrapher").join(name).with_extension(extension);
        workdir.copy(&file("big"));
        workdir.text("explore model.big -p model.tra -l model.csl");
        let [our_labels, their_labels] = match name {
            "actors" => [workdir.read("model.csl"), fs::read_to_string(file("csl")).unwrap()],
            _ => Default::default(),
        };
        let ours = Exported::parse(&workdir.read("model.tra"), &our_labels);
        let theirs = Exported::parse(&fs::read_to_string(file("tra")).unwrap(), &their_labels);
        assert_eq!(ours.header, theirs.header, "{name}");
        assert!(ours.maps_to(&theirs, &[0]), "{name}:\n{}{our_labels}", workdir.read("model.tra"));
    }
}

#[test]
fn actions_with_a_successor_in_common_keep_their_own_probabilities_and_rewards() {
    let workdir = Workdir::with(
        "model.big",
        "atomic ctrl Start = 0; atomic ctrl Goal = 0;
        react creep = Start -[1]-> Goal; react rest = Start -[3]-> Start; react leap = Start -[5]-> Goal;
        big start = Start; big arrived = Goal; big twice = Goal | Goal;
        begin abrs init start; rules = [ {creep, rest, leap} ];
          actions = [ slow[2] = {creep, rest}, fast = {leap} ]; preds = { arrived[7], twice }; end",
    );
    assert_eq!(workdir.json("explore model.big -p m.tra -l m.csl -r m.srew -R m.trew")["transitions"], 2);
    assert_eq!(workdir.read("m.tra"), "2 2 3\n0 0 1 1 fast\n0 1 0 0.75 slow\n0 1 1 0.25 slow\n");
    assert_eq!(workdir.read("m.csl"), "label \"arrived\" = x = 1;\nlabel \"twice\" = false;\n");
    assert_eq!(workdir.read("m.srew"), "2 1\n1 7\n");
    assert_eq!(workdir.read("m.trew"), "2 2 2\n0 1 0 2\n0 1 1 2\n");
}
