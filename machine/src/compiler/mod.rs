//! The compiler: from a model's rules to a [`Program`], which every process holds and none changes.
//!
//! | File | Works out |
//! |---|---|
//! | `guest.rs`, `elimination.rs`, `lowering.rs`, `view.rs` | The views whose rows count a guest's embeddings |
//! | `conditions.rs` | How each condition of a rule is decided |
//! | `rewrite_plan.rs` | The smallest edit that has a rule's effect |
//! | `nesting.rs`, `interference.rs` | What can lie in what, and which rules may fire at the same time |
//! | `placement/` | Which partition gets a node |
//! | `amend.rs` | The next revision, with one rule or query more or fewer |

mod amend;
pub(crate) mod conditions;
mod elimination;
pub(crate) mod guest;
mod interference;
mod lowering;
pub(crate) mod nesting;
pub(crate) mod placement;
pub(crate) mod polynomial;
pub(crate) mod rewrite_plan;
pub(crate) mod shape;
mod subscribers;
pub(crate) mod view;

use std::hash::BuildHasher;
use std::ops::Range;
use std::sync::{Arc, Mutex, Weak};

use dbam_bigraph::{Bigraph, LinkId, Predicate, RuleInstance, System, SystemKind};
use dbam_schemas::record::{Definition, ReactionKind};

use dbam_schemas::{GuestId, Order, RuleId, Settings, TableId};
use rustc_hash::FxBuildHasher;

pub(crate) use self::amend::ad_hoc_pattern;
use self::conditions::{Check, Patterns};
use self::guest::{Guest, GuestCompiler};
use self::nesting::Nesting;
use self::placement::Placer;
use self::polynomial::{Count, factorial};
use self::rewrite_plan::RewritePlan;
use self::shape::Shape;
use self::subscribers::Subscriptions;
use self::view::{Catalogue, Route, ViewId, ViewPlan};
use crate::Error;

const MAX_GUEST_NODES: usize = 2_000;
/// Planning recurses over a guest.
const MAX_GUEST_DEPTH: u32 = 200;
/// Stands for an infinite rate: it outweighs any finite one, and sums of it stay finite.
const INFINITE_WEIGHT: f64 = 1e200;

#[derive(Debug)]
pub(crate) struct RulePlan {
    /// The redex, counted before conditions and symmetries. The guest with the rule's own number has
    /// as much of both folded in as Γ can hold.
    pub embeddings: GuestId,
    pub checks: Vec<Check>,
    /// How many candidates are one occurrence.
    pub symmetry: Count,
    /// Symmetries that only permute links and are not folded in. A candidate counts if it is the least
    /// of its orbit under them.
    pub link_symmetries: Vec<Vec<LinkId>>,
    /// The classes of links whose order Γ does not count.
    pub folded: Vec<Vec<LinkId>>,
    /// The weight of one candidate.
    pub weight: f64,
    /// Past the system's classes for an ad hoc rule.
    pub class: usize,
    pub kind: ReactionKind,
    pub rewrite: RewritePlan,
    pub serial_because: Option<Arc<str>>,
}

/// A model's rules, compiled for one layout of the machine.
pub struct Program {
    pub(crate) definition: Definition,
    pub(crate) settings: Settings,
    pub(crate) nesting: Nesting,
    pub(crate) placement: Placer,
    pub(crate) rules: Vec<RulePlan>,
    pub(crate) guests: Vec<Guest>,
    pub(crate) views: Vec<ViewPlan>,
    /// For each table, the key positions of each of its indexes.
    pub(crate) indexes: Vec<Vec<Vec<usize>>>,
    pub(crate) subscriptions: Subscriptions,
    /// The guest of each predicate, if the settings ask for them.
    pub(crate) predicates: Vec<GuestId>,
    /// The guests of each standing query, and of each ad hoc pattern.
    pub(crate) queries: Vec<Vec<GuestId>>,
    pub(crate) ad_hoc_patterns: Vec<Vec<GuestId>>,
    /// Their ids follow those of the system's rules.
    pub(crate) visiting_rules: Vec<RuleInstance>,
    /// The last revision that was compiled from this one, so that the processes of one host share it.
    revised: Mutex<Weak<Program>>,
    /// The rules that a check on the whole state can forbid.
    pub(crate) gated: Vec<RuleId>,
    /// Whether any view looks at a number of children or points.
    pub(crate) checks_sizes: bool,
    /// The position of the lowest instantaneous class.
    last_instantaneous: Option<usize>,
}

impl Program {
    /// Compiles the rules. The same inputs always give the same program.
    pub fn new(definition: Definition, settings: Settings) -> Result<Arc<Self>, Error> {
        amend::check(&definition)?;
        let system = &definition.system;
        let placement = Placer::new(&settings, &system.signature)?;
        let visiting_rules: Vec<_> = definition.visitors.iter().filter_map(amend::ad_hoc_rule).collect();
        let nesting = Nesting::new(system, &visiting_rules, &definition.containment);
        let mut compiler = GuestCompiler {
            system,
            nesting: &nesting,
            catalogue: Catalogue::default(),
            alone: settings.partitions == 1,
        };
        let mut patterns =
            Patterns { first_id: system.rules.len() + visiting_rules.len(), guests: Vec::new() };
        let (mut guests, mut rules) = (Vec::new(), Vec::new());
        let own = system
            .classes
            .iter()
            .enumerate()
            .flat_map(|(class, details)| details.rules.clone().map(move |_| class));
        let classes = own.chain(std::iter::repeat(system.classes.len()));
        for ((instance, class), id) in system.rules.iter().chain(&visiting_rules).zip(classes).zip(0..) {
            let (guest, plan) =
                compile_rule(RuleId(id), instance, class, &placement, &mut compiler, &mut patterns)?;
            guests.push(guest);
            rules.push(plan);
        }
        interference::mark_serial_rules(system, &definition.queries, &nesting, &mut rules);
        let mut compile_patterns = |instances: &[Predicate]| {
            let guests = instances.iter().map(|predicate| {
                check_size(&predicate.pattern, predicate)?;
                Ok(patterns.add(compiler.guest(&Shape::of(&predicate.pattern), &[], Vec::new())))
            });
            guests.collect::<Result<Vec<_>, Error>>()
        };
        let predicates = compile_patterns(if settings.predicates { &system.predicates } else { &[] })?;
        let queries = definition
            .queries
            .iter()
            .map(|query| compile_patterns(&query.instances))
            .collect::<Result<_, _>>()?;
        let ad_hoc_patterns = definition
            .visitors
            .iter()
            .filter_map(ad_hoc_pattern)
            .map(compile_patterns)
            .collect::<Result<_, _>>()?;
        let is_gated = |rule: &RuleId| rules[rule.index()].checks.iter().any(|check| !check.is_search());
        let gated = (0..rules.len() as u32).map(RuleId).filter(is_gated).collect();
        let (views, indexes) = compiler.catalogue.finish();
        let checks_sizes = views.iter().any(|plan| plan.view.checks_sizes());
        let subscriptions = Subscriptions::new(&views, &guests, system.signature.controls().len());
        guests.append(&mut patterns.guests);
        Ok(Arc::new(Self {
            last_instantaneous: system.classes.iter().rposition(|class| class.instantaneous),
            definition,
            settings,
            nesting,
            placement,
            rules,
            guests,
            views,
            indexes,
            subscriptions,
            predicates,
            queries,
            ad_hoc_patterns,
            visiting_rules,
            revised: Mutex::default(),
            gated,
            checks_sizes,
        }))
    }

    /// The model that it was compiled from.
    pub fn definition(&self) -> &Definition {
        &self.definition
    }

    /// The layout that it was compiled for.
    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    /// The rules.
    pub fn system(&self) -> &System {
        &self.definition.system
    }

    /// The order of a run that names none: serial wherever a distribution must be exact.
    pub fn default_order(&self) -> Order {
        if self.system().kind == SystemKind::Plain { Order::Concurrent } else { Order::Serial }
    }

    /// Whether no priority or condition ever makes a rule fire alone.
    pub fn is_concurrent(&self) -> bool {
        self.rules.iter().all(|rule| rule.serial_because.is_none())
    }

    /// The rule instance that a reaction of this revision names. One that was given on the spot is `applied`.
    pub fn rule(&self, rule: RuleId) -> Option<&RuleInstance> {
        let own = &self.system().rules;
        own.get(rule.index()).or_else(|| self.visiting_rules.get(rule.index() - own.len()))
    }

    #[inline]
    pub(crate) fn is_alone(&self) -> bool {
        self.settings.partitions == 1
    }

    /// Where the rows of `table` go.
    #[inline]
    pub(crate) fn route(&self, table: TableId) -> Route {
        if ViewId::of(table).output() == table { self.producer(table).view.route } else { Route::Owner }
    }

    /// Differs between programs whose table ids mean different things.
    pub(crate) fn fingerprint(&self) -> u64 {
        self.views.iter().fold(0, |hash, plan| FxBuildHasher.hash_one((hash, &plan.view)))
    }

    #[inline]
    pub(crate) fn view(&self, view: ViewId) -> &ViewPlan {
        &self.views[view.0 as usize]
    }

    /// The view that fills `table`.
    #[inline]
    pub(crate) fn producer(&self, table: TableId) -> &ViewPlan {
        self.view(ViewId::of(table))
    }

    #[inline]
    pub(crate) fn guest(&self, guest: GuestId) -> &Guest {
        &self.guests[guest.index()]
    }

    #[inline]
    pub(crate) fn redex(&self, rule: RuleId) -> &Guest {
        &self.guests[rule.index()]
    }

    pub(crate) fn instance(&self, rule: RuleId) -> &RuleInstance {
        self.rule(rule).expect("rule ids are checked when they come in")
    }

    /// Whether a class from this position on is instantaneous.
    pub(crate) fn has_instantaneous_from(&self, class: usize) -> bool {
        self.last_instantaneous.is_some_and(|last| last >= class)
    }

    /// The rules of the class that `rule` is in.
    pub(crate) fn class_of(&self, rule: RuleId) -> Range<u32> {
        self.system().classes[self.rules[rule.index()].class].rules.clone()
    }

    /// Whether a candidate of the rule must be looked at before it is known to be an occurrence.
    pub(crate) fn needs_inspection(&self, rule: RuleId) -> bool {
        !self.redex(rule).exact || self.rules[rule.index()].checks.iter().any(Check::is_search)
    }

    /// The same, and whether it must be looked at so that each occurrence counts once.
    pub(crate) fn needs_sifting(&self, rule: RuleId) -> bool {
        self.needs_inspection(rule) || !self.rules[rule.index()].link_symmetries.is_empty()
    }

    pub(crate) fn is_instantaneous(&self, rule: RuleId) -> bool {
        self.rules[rule.index()].kind == ReactionKind::Instantaneous
    }
}

fn check_size(guest: &Bigraph, name: &impl ToString) -> Result<(), Error> {
    if guest.nodes().len() > MAX_GUEST_NODES || Shape::of(guest).depth > MAX_GUEST_DEPTH {
        return Err(Error::RuleTooLarge {
            rule: name.to_string(),
            nodes: MAX_GUEST_NODES,
            depth: MAX_GUEST_DEPTH,
        });
    }
    Ok(())
}

fn compile_rule(
    id: RuleId,
    instance: &RuleInstance,
    class: usize,
    placement: &Placer,
    compiler: &mut GuestCompiler,
    patterns: &mut Patterns,
) -> Result<(Guest, RulePlan), Error> {
    let system = compiler.system;
    let rule = &instance.rule;
    let guests =
        std::iter::once(rule.redex()).chain(rule.conditions().iter().map(|condition| &condition.pattern));
    guests.into_iter().try_for_each(|guest| check_size(guest, instance))?;
    let redex = Shape::of(rule.redex());
    let symmetry = rule.symmetry(system.ports);
    let private = |link: &LinkId| redex.points(*link) == 1 && redex.closed(*link).is_none();
    let folded: Vec<_> =
        symmetry.interchangeable_links().iter().filter(|class| class.iter().all(private)).cloned().collect();
    let folded_order =
        folded.iter().fold(1, |order: Count, class| order.saturating_mul(factorial(class.len() as u32)));
    let conditions = conditions::compile(&redex, rule.conditions(), compiler, patterns);
    let embeddings = if folded.is_empty() && conditions.filters.is_empty() {
        GuestId(id.0)
    } else {
        patterns.add(compiler.guest(&redex, &[], Vec::new()))
    };
    let kind = match system.classes.get(class) {
        Some(class) if class.instantaneous => ReactionKind::Instantaneous,
        Some(_) => ReactionKind::Step,
        None => ReactionKind::Applied,
    };
    let weighted = system.kind != SystemKind::Plain && kind == ReactionKind::Step;
    let weight = if weighted { instance.weight.min(INFINITE_WEIGHT) } else { 1.0 };
    let plan = RulePlan {
        embeddings,
        checks: conditions.checks,
        symmetry: symmetry.node_order(),
        link_symmetries: if folded_order == symmetry.link_order() {
            Vec::new()
        } else {
            symmetry.link_generators().to_vec()
        },
        folded: folded.clone(),
        weight: weight / symmetry.node_order() as f64,
        class,
        kind,
        rewrite: RewritePlan::compile(rule, &redex, system.ports, placement),
        serial_because: None,
    };
    Ok((compiler.guest(&redex, &folded, conditions.filters), plan))
}
