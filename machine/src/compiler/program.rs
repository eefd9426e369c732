//! A model's rules as the machine holds them.

use std::hash::BuildHasher;
use std::ops::Range;
use std::sync::{Arc, Mutex, Weak};

use dbam_bigraph::{Bigraph, ControlId, Predicate, Rule, RuleInstance, System, SystemKind};
use dbam_schemas::live::AdHocGuest;
use dbam_schemas::record::{Definition, ReactionKind};
use dbam_schemas::{Address, ComponentId, GuestId, Order, PartitionId, RequestId, RuleId, Settings, TableId};
use rustc_hash::FxBuildHasher;

use super::conditions::{Check, Guests};
use super::controls::Controls;
use super::degrees::Degrees;
use super::guards::GuardCache;
use super::guest::{Guest, GuestCompiler, StepId};
use super::nesting::Nesting;
use super::placement::Placer;
use super::planner::{Context, Pattern};
use super::polynomial::to_float;
use super::rule::{Drafter, RulePlan, Variant, check_size};
use super::shape::Shape;
use super::subscribers::{Subscriptions, Total};
use super::values::{Constraints, owner};
use super::view::{Catalogue, Listener, Route, ViewId, ViewPlan};
use super::{amend, interference};
use crate::Error;
use crate::support::hashing::mix;
use crate::support::tree;

/// Stands for an infinite rate: it outweighs any finite one, and sums of it stay finite.
pub(crate) const INFINITE_WEIGHT: f64 = 1e200;

/// A model's rules, compiled for one layout of the machine.
pub struct Program {
    pub(crate) definition: Definition,
    pub(crate) settings: Settings,
    pub(crate) controls: Controls,
    pub(crate) nesting: Nesting,
    pub(crate) placement: Placer,
    pub(crate) plans: Vec<RulePlan>,
    /// For each rule instance, a position among those.
    plan_of: Vec<u32>,
    /// A guest id is a rule's number for its redex, that plus the number of rules for its embeddings, and
    /// otherwise a position here plus twice the number of rules.
    guests: Vec<Guest>,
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
    pub(super) revised: Mutex<Weak<Program>>,
    pub(super) guard_cache: GuardCache,
    /// The rules that have counts of their own, and those among them that a check on the whole state can forbid.
    pub(crate) counted: Arc<[RuleId]>,
    pub(crate) gated: Vec<RuleId>,
    /// Whether any view looks at a number of children or points.
    pub(crate) checks_sizes: bool,
    pub(crate) has_climbs: bool,
    /// Whether a node of any rule can have values.
    pub(crate) has_values: bool,
    /// Whether every candidate of every rule is an occurrence, at the weight that it is counted with.
    pub(crate) counts_suffice: bool,
    /// The position of the lowest instantaneous class.
    last_instantaneous: Option<usize>,
}

/// The rules that a plan has counts for.
fn counted(plan: &RulePlan) -> impl Iterator<Item = RuleId> {
    plan.rules.clone().take(if plan.is_pooled() { 1 } else { usize::MAX }).map(RuleId)
}

/// The totals that each rule's weight depends on.
fn totals(plans: &[RulePlan], guests: &Guests) -> Vec<Total> {
    let mut totals = Vec::new();
    for plan in plans {
        let (first, is_keyed) = (RuleId(plan.rules.start), plan.family.is_some() && !plan.is_pooled());
        let listener = if is_keyed { Listener::Instances(first) } else { Listener::Rule(first) };
        let mut add = |guest: &Guest, factors: &[StepId]| {
            totals.push((listener, factors.iter().map(|&step| guest.table(step)).collect()))
        };
        let guest = &guests.all[plan.guest];
        add(guest, &guest.factors);
        if guest.own_factors != guest.factors {
            add(guest, &guest.own_factors);
        }
        for scaled in plan.scaled.iter().map(|scaled| &guests.all[scaled.guest.index() - guests.first_id]) {
            add(scaled, &scaled.factors);
        }
    }
    totals
}

impl Program {
    /// Compiles the rules. The same inputs always give the same program.
    pub fn new(definition: Definition, settings: Settings) -> Result<Arc<Self>, Error> {
        amend::check(&definition)?;
        let system = &definition.system;
        let (placement, controls) =
            (Placer::new(&settings, &system.signature)?, Controls::new(&system.signature));
        let visiting_rules: Vec<_> = definition.visitors.iter().filter_map(amend::ad_hoc_rule).collect();
        let tells_instances = definition.visitors.contains(&AdHocGuest::Instances);
        let drafter = Drafter { system, controls: &controls, placement: &placement, tells_instances };
        let drafts = drafter.all(&visiting_rules)?;
        let shapes: Vec<_> = drafts.iter().map(|draft| &draft.first.rule).collect();
        let has_arguments = |side: &Bigraph| side.nodes_with_arguments().len() > 0;
        let has_values =
            controls.has_two_forms() || shapes.iter().flat_map(|rule| rule.bigraphs()).any(has_arguments);
        let nesting = Nesting::new(&system.signature, &shapes, &definition.containment);
        // An ad hoc rule must not change the plans of the others.
        let own = drafts.len() - visiting_rules.len();
        let volatility = interference::volatility(&drafts[..own], &nesting);
        let degrees = Degrees::new(&nesting, &definition.containment, &shapes[..own], volatility);
        let context = Context { system, nesting: &nesting, degrees };
        let mut compiler =
            GuestCompiler { context, catalogue: Catalogue::default(), alone: settings.partitions == 1 };
        let mut guests =
            Guests { first_id: 2 * (system.rules.len() + visiting_rules.len()), all: Vec::new() };
        let mut plans: Vec<_> =
            drafts.into_iter().flat_map(|draft| drafter.compile(draft, &mut compiler, &mut guests)).collect();
        interference::mark_serial_rules(system, &definition.queries, &nesting, &mut plans);

        let mut compile_patterns = |instances: &[Predicate], ad_hoc: Option<u64>| {
            let guests = instances.iter().map(|predicate| {
                check_size(&predicate.pattern, predicate)?;
                let constraints =
                    Constraints::of_pattern(&predicate.pattern, &controls, &owner(&predicate.name, ad_hoc));
                Ok(guests.add(compiler.guest(Pattern::new(&Shape::of(&predicate.pattern), constraints))))
            });
            guests.collect::<Result<Vec<_>, Error>>()
        };
        let predicates = compile_patterns(if settings.predicates { &system.predicates } else { &[] }, None)?;
        let queries = definition.queries.iter().map(|query| compile_patterns(&query.instances, None));
        let queries = queries.collect::<Result<_, _>>()?;
        let ad_hoc_patterns = definition.visitors.iter().filter_map(|guest| {
            Some(compile_patterns(amend::ad_hoc_pattern(guest)?, Some(amend::digest(guest))))
        });
        let ad_hoc_patterns = ad_hoc_patterns.collect::<Result<_, _>>()?;
        let is_gated = |plan: &&RulePlan| plan.checks.iter().any(|check| !check.is_search());
        let (views, indexes) = compiler.catalogue.finish();
        Ok(Arc::new(Self {
            last_instantaneous: system.classes.iter().rposition(|class| class.instantaneous),
            subscriptions: Subscriptions::new(&views, totals(&plans, &guests), &nesting),
            checks_sizes: views.iter().any(|plan| plan.view.checks_sizes()),
            has_values,
            counts_suffice: plans
                .iter()
                .take_while(|plan| plan.class < system.classes.len())
                .all(|plan| plan.counts_suffice(&guests.all[plan.guest])),
            has_climbs: views.iter().any(|plan| plan.view.climb.is_some()),
            counted: plans.iter().flat_map(counted).collect(),
            gated: plans.iter().filter(is_gated).flat_map(counted).collect(),
            plan_of: plans
                .iter()
                .zip(0..)
                .flat_map(|(plan, own)| plan.rules.clone().map(move |_| own))
                .collect(),
            definition,
            settings,
            controls,
            nesting,
            placement,
            plans,
            guests: guests.all,
            views,
            indexes,
            predicates,
            queries,
            ad_hoc_patterns,
            visiting_rules,
            revised: Mutex::default(),
            guard_cache: Mutex::default(),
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

    /// The rule instance that a reaction of this revision names. One that was given on the spot is `applied`.
    #[inline]
    pub fn rule(&self, rule: RuleId) -> Option<&RuleInstance> {
        let own = &self.system().rules;
        own.get(rule.index()).or_else(|| self.visiting_rules.get(rule.index() - own.len()))
    }

    /// The partition that keeps the answer to a request which changes something. Any partition of a
    /// [`DurableProcess`](crate::DurableProcess) takes such a request, but this one has the least to pass on.
    pub fn home_of(&self, request: RequestId) -> PartitionId {
        self.placement.scatter(ComponentId::from_bits(mix((request.0 >> 64) as u64) ^ request.0 as u64))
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

    /// The process that a row goes to from `sender`, which may be that one itself.
    #[inline]
    pub(crate) fn destination(&self, sender: PartitionId, route: Route, key: &[Address]) -> PartitionId {
        match route {
            Route::Owner => self.placement.owner(key[0]),
            Route::SecondOwner => self.placement.owner(key[1]),
            Route::Top => PartitionId::CONDUCTOR,
            Route::Tree => tree::parent(sender).unwrap_or(sender),
            Route::Stay => sender,
        }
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

    /// How many rule instances there are, the ad hoc ones included.
    #[inline]
    pub(crate) fn rule_count(&self) -> usize {
        self.plan_of.len()
    }

    pub(crate) fn has_guest(&self, guest: GuestId) -> bool {
        guest.index() < 2 * self.rule_count() + self.guests.len()
    }

    #[inline]
    pub(crate) fn guest(&self, guest: GuestId) -> &Guest {
        self.counted_by(guest).0
    }

    /// A guest, and the key of the total that counts it. An instance whose matches another has gets no key.
    #[inline(always)]
    pub(crate) fn counted_by(&self, guest: GuestId) -> (&Guest, Option<&[Address]>) {
        let rules = self.rule_count();
        if let Some(position) = guest.index().checked_sub(2 * rules) {
            return (&self.guests[position], Some(&[]));
        }
        let is_redex = guest.index() < rules;
        let rule = RuleId(if is_redex { guest.0 } else { guest.0 - rules as u32 });
        let plan = self.plan(rule);
        let key = match &plan.family {
            Some(family) if family.is_keyed => Some(family.key(rule)),
            _ => (rule.0 == plan.rules.start).then_some(&[][..]),
        };
        (&self.guests[if is_redex { plan.guest } else { plan.embeddings }], key)
    }

    #[inline]
    pub(crate) fn redex(&self, rule: RuleId) -> &Guest {
        &self.guests[self.plan(rule).guest]
    }

    /// The redex, counted before conditions and symmetries.
    pub(crate) fn embeddings(&self, rule: RuleId) -> GuestId {
        GuestId(rule.0 + self.rule_count() as u32)
    }

    #[inline]
    pub(crate) fn plan(&self, rule: RuleId) -> &RulePlan {
        &self.plans[self.plan_of[rule.index()] as usize]
    }

    #[inline]
    pub(crate) fn variant(&self, rule: RuleId) -> &Variant {
        self.plan(rule).variant(rule)
    }

    #[inline]
    pub(crate) fn instance(&self, rule: RuleId) -> &RuleInstance {
        self.rule(rule).expect("rule ids are checked when they come in")
    }

    /// The weight of one candidate, or what its rate is multiplied by.
    #[inline]
    pub(crate) fn weight(&self, rule: RuleId) -> f64 {
        let plan = self.plan(rule);
        let weight = if plan.is_weighted { self.instance(rule).weight.min(INFINITE_WEIGHT) } else { 1.0 };
        match plan.variant(rule).symmetries.nodes {
            1 => weight,
            node_maps => weight / to_float(node_maps),
        }
    }

    /// How many values the nodes hold that have the first control of a name, if they hold any.
    pub(crate) fn values_held_by(&self, first: ControlId) -> Option<usize> {
        let in_patterns = || {
            let firsts = self.plans.iter().map(|plan| &self.instance(RuleId(plan.rules.start)).rule);
            let patterns = self.system().predicates.iter().map(|predicate| &predicate.pattern);
            firsts.flat_map(Rule::bigraphs).chain(patterns).find_map(|side| {
                let mut nodes = side.nodes_with_arguments();
                Some(nodes.find(|&(node, _)| self.controls.first(side.control(node)) == first)?.1.len())
            })
        };
        Some(self.system().signature[first].parameters.len())
            .filter(|&values| values > 0)
            .or_else(in_patterns)
    }

    /// Whether a class from this position on is instantaneous.
    pub(crate) fn has_instantaneous_from(&self, class: usize) -> bool {
        self.last_instantaneous.is_some_and(|last| last >= class)
    }

    /// The rules of the class that `rule` is in.
    pub(crate) fn class_of(&self, rule: RuleId) -> Range<u32> {
        self.system().classes[self.plan(rule).class].rules.clone()
    }

    /// Whether a candidate of the rule must be looked at before it is known to be an occurrence.
    pub(crate) fn needs_inspection(&self, rule: RuleId) -> bool {
        !self.redex(rule).exact || self.plan(rule).checks.iter().any(Check::is_search)
    }

    /// The same, and whether it must be looked at so that each occurrence counts once.
    pub(crate) fn needs_sifting(&self, rule: RuleId) -> bool {
        self.needs_inspection(rule)
            || self.plan(rule).by_values.is_some()
            || !self.variant(rule).symmetries.links.is_empty()
    }

    /// The class that keeps the turn once this rule has fired, if it does.
    #[inline]
    pub(crate) fn begun_by(&self, rule: RuleId) -> Option<u32> {
        self.is_instantaneous(rule).then(|| self.plan(rule).class as u32)
    }

    #[inline]
    pub(crate) fn is_instantaneous(&self, rule: RuleId) -> bool {
        self.plan(rule).kind == ReactionKind::Instantaneous
    }
}
