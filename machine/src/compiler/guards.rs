//! What a step must watch on a released machine, and which rules keep a machine from being released.
//!
//! A higher rule is *local* if some one partition completes each of its matches, and every join on the way has a
//! pivot to lock. The tables that such a rule or a filter is counted from are *guarded*. Any other higher rule, and
//! any gate, is *global*: only a stable machine knows whether it holds. A run is released only if its rules cannot
//! change that, and an edit stops the machine if it changes any row that it is counted from.

use std::fmt;
use std::ops::Range;
use std::sync::{Arc, Mutex, PoisonError};

use dbam_bigraph::SystemKind;
use dbam_schemas::message::Permit;
use dbam_schemas::record::ReactionKind;
use dbam_schemas::{Order, RuleId, TableId};
use rustc_hash::{FxHashMap, FxHashSet};

use super::conditions::Check;
use super::guest::Guest;
use super::view::{Route, ViewId};
use super::{Program, RulePlan, interference};

/// A rule whose steps need the whole machine to stop.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct GlobalRule {
    /// Its name, which all its instances share.
    pub name: String,
    /// Why.
    pub reason: String,
}

impl fmt::Display for GlobalRule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "rule {} {}", self.name, self.reason)
    }
}

/// Those that have been worked out, by the classes followed and whether the next has the turn.
pub(super) type GuardCache = Mutex<FxHashMap<(usize, bool), Arc<Guards>>>;

#[derive(Debug, Default)]
pub(crate) struct Guards {
    /// The rules that fire as part of each step.
    pub followed: Range<u32>,
    /// The first instance of each global rule among them.
    global_rules: FxHashSet<u32>,
    /// By table.
    pub guarded: Arc<[bool]>,
    pub global: Vec<bool>,
    /// Whether there is any table of either kind.
    pub has_tables: bool,
    /// Whether one of them depends on a number of children or points.
    pub counts_sizes: bool,
    /// Whether a followed rule can make a node or an edge.
    pub makes_components: bool,
    /// Whether the tables show all that an edit can do to priorities and conditions.
    pub takes_edits: bool,
    /// Whether the class that has the turn can enable a followed rule, or change a condition.
    pub interferes: bool,
    /// Whether each candidate of that class can fire.
    pub is_exact: bool,
    /// What keeps that class from running on a released machine.
    pub obstacle: Option<GlobalRule>,
}

impl Guards {
    /// The guarded tables, unless nothing that the permit allows can have anything follow from it.
    pub fn tables_under(&self, permit: &Permit) -> Option<Arc<[bool]>> {
        (self.has_tables && (permit.takes_edits || self.interferes)).then(|| self.guarded.clone())
    }

    #[inline]
    pub fn is_local(&self, program: &Program, rule: RuleId) -> bool {
        self.global_rules.is_empty() || !self.global_rules.contains(&program.plan(rule).rules.start)
    }
}

/// Some views, with all that they read.
struct Closure<'a> {
    program: &'a Program,
    views: FxHashSet<ViewId>,
}

impl<'a> Closure<'a> {
    fn of(program: &'a Program, tables: impl IntoIterator<Item = TableId>) -> Self {
        let (mut views, mut pending) = (FxHashSet::default(), Vec::from_iter(tables));
        while let Some(view) = pending.pop().map(ViewId::of) {
            for member in views.insert(view).then(|| &program.view(view).view.members).into_iter().flatten() {
                pending.extend(member.inputs.iter().map(|input| input.table));
                pending.extend(member.atom.iter().flat_map(|atom| &atom.filters).map(|filter| filter.0));
            }
        }
        Self { program, views }
    }

    fn of_guest(program: &'a Program, guest: &Guest) -> Self {
        Self::of(program, guest.own_factors.iter().map(|&step| guest.table(step)))
    }

    fn of_filters(program: &'a Program, guest: &Guest) -> Self {
        let tables = guest
            .filters
            .iter()
            .flat_map(|filter| filter.except_below.iter().map(|&(_, table)| table).chain([filter.table]));
        Self::of(program, tables)
    }

    /// Whether rows meet only where they share a component or a value.
    fn is_connected(&self) -> bool {
        self.views.iter().map(|&view| &self.program.view(view).view).all(|view| {
            let reads = |most| view.members.iter().all(|member| member.inputs.len() <= most);
            let counts_nothing = reads(0) && view.members.iter().all(|member| member.atom.is_none());
            counts_nothing || !matches!(view.route, Route::Top | Route::Tree) && (view.has_pivot || reads(1))
        })
    }

    fn mark(&self, tables: &mut [bool]) {
        for view in &self.views {
            tables[view.output().index()] = true;
            tables[view.climbing().index()] = true;
        }
    }
}

/// Works out one [`Guards`].
struct Analysis<'a> {
    program: &'a Program,
    guards: Guards,
    guarded: Vec<bool>,
    /// Each global rule, with what makes it so, and whether it is a higher one.
    global: Vec<(&'a RulePlan, &'static str, bool)>,
    /// The rules that fire while the machine is released.
    acting: Vec<&'a RulePlan>,
}

const PRODUCT: &str = "whose parts share no node, link or value";
const GATE: &str = "which has a condition on the whole context";
const INSPECTED: &str = "whose matches must be checked one by one";
const WEIGHTED: &str = "which is drawn by weight";

impl<'a> Analysis<'a> {
    /// A lone partition finishes each step before it begins the next, and so needs no locks.
    fn can_lock(&self, closure: &Closure) -> bool {
        self.program.is_alone() || closure.is_connected()
    }

    fn mark_gates(&mut self, plan: &RulePlan) {
        for check in &plan.checks {
            if let Check::Gate { pattern, .. } = *check {
                Closure::of_guest(self.program, self.program.guest(pattern)).mark(&mut self.guards.global);
            }
        }
    }

    fn add_higher(&mut self, plan: &'a RulePlan) {
        let (program, rule) = (self.program, RuleId(plan.rules.start));
        let closure = Closure::of_guest(program, program.redex(rule));
        let why = if program.needs_inspection(rule) {
            self.guards.takes_edits = false;
            INSPECTED
        } else if !plan.checks.is_empty() {
            GATE
        } else if plan.kind == ReactionKind::Step && program.system().kind != SystemKind::Plain {
            WEIGHTED
        } else if !self.can_lock(&closure) {
            PRODUCT
        } else {
            closure.mark(&mut self.guarded);
            self.guards.makes_components |=
                plan.variants.iter().map(|variant| &variant.rewrite).any(|rewrite| {
                    rewrite.made + rewrite.made_edges > 0
                        || rewrite.sites.iter().any(|site| !site.copies.is_empty())
                });
            return self.acting.push(plan);
        };
        closure.mark(&mut self.guards.global);
        self.mark_gates(plan);
        self.guards.global_rules.insert(rule.0);
        self.global.push((plan, why, true));
    }

    fn add_running(&mut self, plan: &'a RulePlan) {
        let redex = self.program.redex(RuleId(plan.rules.start));
        let filters = Closure::of_filters(self.program, redex);
        let can_lock = self.can_lock(&filters);
        filters.mark(if can_lock { &mut self.guarded } else { &mut self.guards.global });
        self.mark_gates(plan);
        if !can_lock || !plan.checks.is_empty() {
            self.global.push((plan, GATE, false));
        }
        if plan.checks.iter().any(Check::is_search) {
            self.refuse(plan, "has a condition that takes a search".to_owned());
        }
        self.guards.is_exact &= redex.exact && plan.scaled.is_none();
        self.guards.interferes |= plan.serial_because.is_some();
        self.acting.push(plan);
    }

    fn name(&self, plan: &RulePlan) -> &'a str {
        &self.program.instance(RuleId(plan.rules.start)).name
    }

    fn refuse(&mut self, plan: &RulePlan, reason: String) {
        let name = self.name(plan).to_owned();
        self.guards.obstacle.get_or_insert(GlobalRule { name, reason });
    }

    fn find_disturbance(&mut self) {
        let watched: Vec<_> = self.global.iter().map(|&(plan, _, is_higher)| (plan, is_higher)).collect();
        let (system, nesting) = (self.program.system(), &self.program.nesting);
        let Some((acting, position)) =
            interference::first_disturbance(system, nesting, &self.acting, &watched)
        else {
            return;
        };
        let (plan, why, is_higher) = self.global[position];
        let reason = match is_higher {
            true => format!("can enable the earlier rule {}, {why}", self.name(plan)),
            false => format!("can change whether rule {} may fire, {why}", self.name(plan)),
        };
        self.refuse(acting, reason);
    }
}

impl Program {
    /// For a machine whose first `followed` classes fire as part of each step.
    pub(crate) fn guards(&self, followed: usize, has_turn: bool) -> Arc<Guards> {
        let mut cache = self.guard_cache.lock().unwrap_or_else(PoisonError::into_inner);
        cache.entry((followed, has_turn)).or_insert_with(|| self.analyse(followed, has_turn).into()).clone()
    }

    fn analyse(&self, followed: usize, has_turn: bool) -> Guards {
        let (classes, none) = (&self.system().classes, vec![false; self.indexes.len()]);
        let guards = Guards {
            followed: 0..classes[..followed].last().map_or(0, |class| class.rules.end),
            global: none.clone(),
            takes_edits: true,
            is_exact: true,
            ..Guards::default()
        };
        let (global, acting) = Default::default();
        let mut analysis = Analysis { program: self, guards, guarded: none, global, acting };
        for plan in self.plans.iter().filter(|plan| plan.class < classes.len()) {
            if plan.class < followed {
                analysis.add_higher(plan);
            } else if plan.class == followed && has_turn {
                analysis.add_running(plan);
            } else if plan.kind == ReactionKind::Instantaneous {
                analysis.guards.takes_edits = false;
                let reason =
                    "is instantaneous, and gets its turn only when an earlier class has no match anywhere";
                analysis.refuse(plan, reason.to_owned());
            }
        }
        if has_turn {
            analysis.find_disturbance();
        }
        let Analysis { guards, guarded, .. } = analysis;
        let watched = || {
            let outputs = (0..).map(|view| ViewId(view).output().index());
            self.views.iter().zip(outputs).filter(|&(_, table)| guarded[table] || guards.global[table])
        };
        let (has_tables, counts_sizes) =
            (watched().next().is_some(), watched().any(|(plan, _)| plan.view.checks_sizes()));
        Guards { guarded: guarded.into(), has_tables, counts_sizes, ..guards }
    }

    /// The rules that make a concurrent run on several partitions stop the whole machine again and again, each once.
    pub fn global_rules(&self) -> Vec<GlobalRule> {
        let classes = self.system().classes.iter().enumerate();
        let running =
            classes.filter(|(_, class)| !class.instantaneous && self.default_order() == Order::Concurrent);
        let mut seen = FxHashSet::default();
        running
            .filter_map(|(class, _)| self.guards(class, true).obstacle.clone())
            .filter(|rule| seen.insert(rule.name.clone()))
            .collect()
    }

    /// Whether no priority or condition ever makes a rule fire alone.
    pub fn is_concurrent(&self) -> bool {
        let may_overlap = |plan: &RulePlan| {
            plan.serial_because.is_none()
                || plan.kind == ReactionKind::Instantaneous
                || self.guards(plan.class, true).obstacle.is_none()
        };
        self.plans.iter().all(may_overlap)
    }
}
