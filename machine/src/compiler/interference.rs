//! Which rules may fire concurrently without breaking a priority or a condition.
//!
//! Locks protect a reaction's own embedding. They cannot protect "nothing of higher priority matches" or a
//! condition, which speak of the whole state. So rules overlap only if, by their controls alone, none of them can
//! change either. An [`Effect`] says what a rule can do to a state, and an [`Interest`] what some guests'
//! embeddings depend on.
//!
//! **Invariant.** If a rule is not marked serial, then firing it enables no rule that could take the turn from
//! it, and changes no condition of the rules that fire beside it. The turn can be taken by a higher class or, from
//! an instantaneous rule, only by an earlier rule of its own class.
//!
//! It holds because an embedding is fixed by the controls, parents and links of its image, by the exact sizes that
//! it asks for, and by which of its regions lie inside which. So a new embedding needs a node that was written or
//! given a new parent, a node or an edge whose size changed, or a node whose ancestors changed. `may_gain` tests
//! those cases, each from above by `nesting.rs`, and `may_change` adds the ways in which an embedding can end.
//! What was true of priorities and conditions when a round began is then true before each of its reactions, in
//! whatever order they commit.
//!
//! For example, take `{sit}, {walk}` where `sit` has the redex `Standing`. If `walk` writes a `Standing`, it is serial:
//! each walk must be followed by a `sit`. If it only moves a `Person`, walks can overlap.

use std::sync::Arc;

use dbam_bigraph::{Bigraph, ControlId, Link, NodeId, Place, PriorityClass, Rule, System};
use dbam_schemas::live::Query;
use rustc_hash::FxHashSet;

use super::RulePlan;
use super::conditions::Check;
use super::nesting::{Families, Nesting};
use super::rewrite_plan::{Fate, RewritePlan};
use super::shape::Shape;

/// What one firing of a rule can do.
struct Effect {
    /// The controls of the nodes that it makes or changes, as they are afterwards.
    written: Vec<ControlId>,
    /// The same nodes as they were, and those that it deletes.
    erased: Vec<ControlId>,
    /// The nodes of parameters that get a new parent or are copied.
    placed: Families,
    /// The nodes whose ancestors change, or that are dropped or copied.
    carried: Families,
    /// The nodes whose number of children can change.
    resized: Families,
    /// Whether an edge's number of points can change.
    rewires: bool,
}

impl Effect {
    fn of(rule: &Rule, plan: &RewritePlan, nesting: &Nesting) -> Self {
        let (redex, reactum) = (rule.redex(), rule.reactum());
        let mut effect = Self {
            written: Vec::new(),
            erased: plan.deleted.iter().map(|&node| redex.control(node)).collect(),
            placed: nesting.none(),
            carried: nesting.none(),
            resized: nesting.none(),
            rewires: plan.deleted.iter().any(|&node| !redex.ports(node).is_empty()),
        };
        let mut resize = |side: &Bigraph, place: Place| match place {
            Place::Node(node) => effect.resized.insert(nesting.family(side.control(node))),
            Place::Root(_) => effect.resized.union_with(&nesting.around(redex, place)),
        };
        plan.deleted.iter().for_each(|&node| resize(redex, redex.parent(node)));
        for (node, edit) in reactum.nodes().zip(&plan.nodes) {
            if edit.moved || edit.relabelled || edit.relinked {
                effect.written.push(reactum.control(node));
                effect.erased.extend(edit.kept.map(|old| redex.control(old)));
            }
            effect.rewires |= edit.relinked;
            if edit.moved {
                resize(reactum, reactum.parent(node));
            }
            if let Some(old) = edit.kept.filter(|_| edit.moved) {
                resize(redex, redex.parent(old));
                effect.carried.union_with(nesting.descendants(redex.control(old)));
            }
        }
        for site in plan.sites.iter().filter(|site| site.fate != Fate::Stays || !site.copies.is_empty()) {
            let control = redex.control(site.holder);
            resize(redex, Place::Node(site.holder));
            site.copies.iter().for_each(|&(place, _)| resize(reactum, place));
            effect.carried.union_with(nesting.descendants(control));
            effect.rewires |= site.fate == Fate::Dropped || !site.copies.is_empty();
            if let Fate::Moves(place, _) = site.fate {
                resize(reactum, place);
                effect.placed.union_with(nesting.children(control));
            }
            if !site.copies.is_empty() {
                effect.placed.union_with(nesting.descendants(control));
            }
        }
        effect
    }
}

/// What the embeddings of some guests depend on.
struct Interest {
    controls: FxHashSet<ControlId>,
    families: Families,
    /// The top nodes of regions that could lie inside another region.
    nestable: Families,
    /// The nodes that must have an exact number of children.
    counted: Families,
    closed: bool,
}

impl Interest {
    fn none(nesting: &Nesting) -> Self {
        let empty = nesting.none();
        Self {
            controls: FxHashSet::default(),
            families: empty.clone(),
            nestable: empty.clone(),
            counted: empty,
            closed: false,
        }
    }

    fn add(&mut self, guest: &Bigraph, system: &System, nesting: &Nesting) {
        let shape = Shape::of(guest);
        for node in guest.nodes() {
            let control = guest.control(node);
            let inside = |top: NodeId| {
                shape.region(top) != shape.region(node) && nesting.may_be_below(&shape, top, control)
            };
            self.controls.insert(control);
            self.families.insert(nesting.family(control));
            if shape.site(node).is_none() && !system.signature[control].atomic {
                self.counted.insert(nesting.family(control));
            }
            if matches!(guest.parent(node), Place::Root(_)) && shape.tops().any(inside) {
                self.nestable.insert(nesting.family(control));
            }
        }
        self.closed |= guest.links().any(|link| *guest.link(link) == Link::Edge);
    }

    fn may_gain(&self, effect: &Effect) -> bool {
        effect.written.iter().any(|control| self.controls.contains(control))
            || !self.families.is_disjoint(&effect.placed)
            || !self.nestable.is_disjoint(&effect.carried)
            || !self.counted.is_disjoint(&effect.resized)
            || self.closed && effect.rewires
    }

    /// Whether an embedding can appear, vanish, or pass between a parameter and a context.
    fn may_change(&self, effect: &Effect) -> bool {
        self.may_gain(effect)
            || effect.erased.iter().any(|control| self.controls.contains(control))
            || !self.families.is_disjoint(&effect.carried)
    }
}

/// What can make one of some rules enabled.
struct Rules {
    redexes: Interest,
    conditions: Interest,
}

impl Rules {
    fn none(nesting: &Nesting) -> Self {
        Self { redexes: Interest::none(nesting), conditions: Interest::none(nesting) }
    }

    fn add(&mut self, rule: &Rule, system: &System, nesting: &Nesting) {
        self.redexes.add(rule.redex(), system, nesting);
        rule.conditions()
            .iter()
            .for_each(|condition| self.conditions.add(&condition.pattern, system, nesting));
    }

    fn may_be_enabled_by(&self, effect: &Effect) -> bool {
        self.redexes.may_gain(effect) || self.conditions.may_change(effect)
    }
}

/// Sets, on each rule that must fire alone, the reason why.
pub(crate) fn mark_serial_rules(
    system: &System,
    queries: &[Query],
    nesting: &Nesting,
    plans: &mut [RulePlan],
) {
    let mut watched = Interest::none(nesting);
    for instance in queries.iter().filter(|query| query.every_state).flat_map(|query| &query.instances) {
        watched.add(&instance.pattern, system, nesting);
    }
    let mut higher = Rules::none(nesting);
    for PriorityClass { rules, instantaneous } in &system.classes {
        let range = rules.start as usize..rules.end as usize;
        let rule = |index: usize| &system.rules[index].rule;
        let hazard = |index: usize, plans: &[RulePlan], before: &Rules, peers: &Rules| {
            let effect = Effect::of(rule(index), &plans[index].rewrite, nesting);
            let searches = plans[index].checks.iter().any(Check::is_search);
            let what = if before.may_be_enabled_by(&effect) {
                "can enable a rule that comes first"
            } else if peers.conditions.may_change(&effect) {
                "can change a condition"
            } else if !instantaneous && watched.may_change(&effect) {
                "can change the matches of a query that sees every state"
            } else if searches {
                "has a condition that takes a search"
            } else {
                return None;
            };
            Some(Arc::<str>::from(format!("rule {} {what}", system.rules[index].name)))
        };
        let mut peers = Rules::none(nesting);
        if *instantaneous {
            // Only its first enabled rule fires, and it goes on whatever higher classes become enabled.
            for index in range.clone() {
                let mut alone = Rules::none(nesting);
                alone.add(rule(index), system, nesting);
                plans[index].serial_because = hazard(index, plans, &peers, &alone);
                peers.add(rule(index), system, nesting);
            }
        } else {
            range.clone().for_each(|index| peers.add(rule(index), system, nesting));
            let reason = range.clone().find_map(|index| hazard(index, plans, &higher, &peers));
            plans[range.clone()].iter_mut().for_each(|plan| plan.serial_because = reason.clone());
        }
        range.for_each(|index| higher.add(rule(index), system, nesting));
    }
}
