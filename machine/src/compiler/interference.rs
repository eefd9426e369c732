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

use super::conditions::Check;
use super::degrees::Volatility;
use super::nesting::{Families, Nesting};
use super::rewrite_plan::{Fate, RewritePlan};
use super::rule::{Draft, RulePlan};
use super::shape::Shape;

/// What is known of a node's control: its family, and the control itself unless its values vary.
#[derive(Clone, Copy)]
struct Label(usize, Option<ControlId>);

/// A rule, which may stand for a family of instances with other values.
#[derive(Clone, Copy)]
struct Subject<'a> {
    rule: &'a Rule,
    is_family: bool,
}

fn label(side: &Bigraph, node: NodeId, is_family: bool, nesting: &Nesting) -> Label {
    let control = side.control(node);
    Label(nesting.family(control), (!is_family && side.arguments(node).is_none()).then_some(control))
}

/// What one firing of a rule can do.
struct Effect {
    /// The controls of the nodes that it makes or changes, as they are afterwards.
    written: Vec<Label>,
    /// The same nodes as they were, and those that it deletes.
    erased: Vec<Label>,
    /// The nodes that come to a parent or a link, by moving or by a change of name.
    arriving: Families,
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
    fn of(Subject { rule, is_family }: Subject, plan: &RewritePlan, nesting: &Nesting) -> Self {
        let (redex, reactum) = (rule.redex(), rule.reactum());
        let label = |side, node| label(side, node, is_family, nesting);
        let mut effect = Self {
            written: Vec::new(),
            erased: plan.deleted.iter().map(|&node| label(redex, node)).collect(),
            arriving: nesting.none(),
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
                let (after, before) = (label(reactum, node), edit.kept.map(|old| label(redex, old)));
                if edit.moved || edit.relinked || before.is_none_or(|before| before.0 != after.0) {
                    effect.arriving.insert(after.0);
                }
                effect.written.push(after);
                effect.erased.extend(before);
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

/// What these rules can do to the state between them.
pub(super) fn volatility(drafts: &[Draft], nesting: &Nesting) -> Volatility {
    let mut all = Volatility { changed: nesting.none(), arriving: nesting.none() };
    for (draft, rewrite) in
        drafts.iter().flat_map(|draft| draft.rewrites.iter().map(move |plan| (draft, plan)))
    {
        let effect = Effect::of(Subject { rule: &draft.first.rule, is_family: false }, rewrite, nesting);
        all.changed.extend(effect.written.iter().chain(&effect.erased).map(|label| label.0));
        all.changed.union_with(&effect.placed);
        all.arriving.extend(effect.arriving.union(&effect.placed));
    }
    all
}

/// What the embeddings of some guests depend on.
struct Interest {
    controls: FxHashSet<ControlId>,
    /// The families in which any value could do.
    variable: Families,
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
            variable: empty.clone(),
            families: empty.clone(),
            nestable: empty.clone(),
            counted: empty,
            closed: false,
        }
    }

    fn add(&mut self, guest: &Bigraph, is_family: bool, system: &System, nesting: &Nesting) {
        let shape = Shape::of(guest);
        for node in guest.nodes() {
            let control = guest.control(node);
            let inside = |top: NodeId| {
                shape.region(top) != shape.region(node) && nesting.may_be_below(&shape, top, control)
            };
            match label(guest, node, is_family, nesting) {
                Label(_, Some(control)) => _ = self.controls.insert(control),
                Label(family, None) => self.variable.insert(family),
            }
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

    fn has(&self, &Label(family, control): &Label) -> bool {
        match control {
            Some(control) => self.controls.contains(&control) || self.variable.contains(family),
            None => self.families.contains(family),
        }
    }

    fn may_gain(&self, effect: &Effect) -> bool {
        effect.written.iter().any(|label| self.has(label))
            || !self.families.is_disjoint(&effect.placed)
            || !self.nestable.is_disjoint(&effect.carried)
            || !self.counted.is_disjoint(&effect.resized)
            || self.closed && effect.rewires
    }

    /// Whether an embedding can appear, vanish, or pass between a parameter and a context.
    fn may_change(&self, effect: &Effect) -> bool {
        self.may_gain(effect)
            || effect.erased.iter().any(|label| self.has(label))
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

    fn add(&mut self, Subject { rule, is_family }: Subject, system: &System, nesting: &Nesting) {
        self.redexes.add(rule.redex(), is_family, system, nesting);
        rule.conditions()
            .iter()
            .for_each(|condition| self.conditions.add(&condition.pattern, is_family, system, nesting));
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
        watched.add(&instance.pattern, false, system, nesting);
    }
    let mut higher = Rules::none(nesting);
    let first = |plan: &RulePlan| &system.rules[plan.rules.start as usize];
    let subject = |plan: &RulePlan| Subject { rule: &first(plan).rule, is_family: plan.family.is_some() };
    for plans in plans.chunk_by_mut(|a, b| a.class == b.class) {
        let Some(PriorityClass { instantaneous, .. }) = system.classes.get(plans[0].class) else { break };
        let hazard = |plan: &RulePlan, before: &Rules, peers: &Rules| {
            let effects =
                plan.variants.iter().map(|variant| Effect::of(subject(plan), &variant.rewrite, nesting));
            let effects: Vec<_> = effects.collect();
            let what = if effects.iter().any(|effect| before.may_be_enabled_by(effect)) {
                "can enable a rule that comes first"
            } else if effects.iter().any(|effect| peers.conditions.may_change(effect)) {
                "can change a condition"
            } else if !instantaneous && effects.iter().any(|effect| watched.may_change(effect)) {
                "can change the matches of a query that sees every state"
            } else if plan.checks.iter().any(Check::is_search) {
                "has a condition that takes a search"
            } else {
                return None;
            };
            Some(Arc::<str>::from(format!("rule {} {what}", first(plan).name)))
        };
        let mut peers = Rules::none(nesting);
        if *instantaneous {
            // Only its first enabled rule fires, and it goes on whatever higher classes become enabled.
            for plan in plans.iter_mut() {
                let mut alone = Rules::none(nesting);
                alone.add(subject(plan), system, nesting);
                // An instance comes after the earlier ones of its own family.
                if plan.family.is_some() {
                    peers.add(subject(plan), system, nesting);
                }
                plan.serial_because = hazard(plan, &peers, &alone);
                peers.add(subject(plan), system, nesting);
            }
        } else {
            plans.iter().for_each(|plan| peers.add(subject(plan), system, nesting));
            let reason = plans.iter().find_map(|plan| hazard(plan, &higher, &peers));
            plans.iter_mut().for_each(|plan| plan.serial_because = reason.clone());
        }
        plans.iter().for_each(|plan| higher.add(subject(plan), system, nesting));
    }
}

/// The first of `acting` that can enable one of `watched`, with that one's position. Each of those comes with whether
/// its redex matters, or only its conditions.
pub(super) fn first_disturbance<'a>(
    system: &System,
    nesting: &Nesting,
    acting: &[&'a RulePlan],
    watched: &[(&RulePlan, bool)],
) -> Option<(&'a RulePlan, usize)> {
    let subject = |plan: &RulePlan| Subject {
        rule: &system.rules[plan.rules.start as usize].rule,
        is_family: plan.family.is_some(),
    };
    let interest = |watched: &[(&RulePlan, bool)]| {
        let mut rules = Rules::none(nesting);
        for &(plan, has_redex) in watched {
            let Subject { rule, is_family } = subject(plan);
            if has_redex {
                rules.redexes.add(rule.redex(), is_family, system, nesting);
            }
            for condition in rule.conditions() {
                rules.conditions.add(&condition.pattern, is_family, system, nesting);
            }
        }
        rules
    };
    let all = (!watched.is_empty()).then(|| interest(watched))?;
    acting.iter().find_map(|&plan| {
        let mut effects =
            plan.variants.iter().map(|variant| Effect::of(subject(plan), &variant.rewrite, nesting));
        let effect = effects.find(|effect| all.may_be_enabled_by(effect))?;
        Some((plan, watched.chunks(1).position(|one| interest(one).may_be_enabled_by(&effect))?))
    })
}
