//! Compiles one rule instance, or a family of them, to a guest and the plans for rewriting its matches.

use std::hash::BuildHasher;
use std::ops::Range;
use std::sync::Arc;

use dbam_bigraph::{Bigraph, LinkId, RuleInstance, Symmetry, System, SystemKind};
use dbam_schemas::record::ReactionKind;
use dbam_schemas::{GuestId, RuleId};
use indexmap::IndexSet;
use rustc_hash::{FxBuildHasher, FxHashMap};

use super::conditions::{self, Check, Guests};
use super::controls::Controls;
use super::guest::{Guest, GuestCompiler};
use super::narrowing::{self, Narrowing};
use super::placement::Placer;
use super::planner::{Cliff, Pattern};
use super::rewrite_plan::{RewritePlan, subtree_hashes};
use super::shape::Shape;
use super::symmetries::{Symmetries, SymmetriesByValues, foldable, likeness};
use super::values::instances::{self, Family, Folded, SMALLEST_FAMILY};
use super::values::variables::Scales;
use super::values::{Constraints, owner};
use crate::Error;

const MAX_GUEST_NODES: usize = 2_000;
/// Planning recurses over a guest.
const MAX_GUEST_DEPTH: u32 = 200;
/// A family of more instances than this stays one guest even if that has a cliff.
const LARGEST_UNFOLDED: usize = 1024;

/// What depends on which of an instance's controls are equal.
#[derive(Debug)]
pub(crate) struct Variant {
    pub rewrite: RewritePlan,
    pub symmetries: Symmetries,
}

/// The redex again, with each embedding counted by its rate.
#[derive(Debug)]
pub(crate) struct Scaled {
    pub guest: GuestId,
    pub scales: Scales,
}

#[derive(Debug)]
pub(crate) struct RulePlan {
    /// The instances that it stands for.
    pub rules: Range<u32>,
    pub family: Option<Family>,
    /// Positions among the program's guests. The first has as much of the conditions and symmetries folded in as Γ
    /// can hold, and the second none.
    pub guest: usize,
    pub embeddings: usize,
    /// Set if the rate depends on values.
    pub scaled: Option<Scaled>,
    pub checks: Vec<Check>,
    pub narrowing: Option<Narrowing>,
    /// The classes of links whose order Γ does not count.
    pub folded: Vec<Vec<LinkId>>,
    pub variants: Vec<Variant>,
    /// For each instance. Empty if there is one variant.
    variant_of: Vec<u32>,
    pub by_values: Option<SymmetriesByValues>,
    /// Past the system's classes for an ad hoc rule.
    pub class: usize,
    pub kind: ReactionKind,
    /// Whether its instances' weights count.
    pub is_weighted: bool,
    /// Whether each candidate that Γ counts is an embedding of the very instance that it is counted for, at a rate of 1.
    pub is_plain: bool,
    pub serial_because: Option<Arc<str>>,
}

impl RulePlan {
    #[inline]
    pub fn variant(&self, rule: RuleId) -> &Variant {
        let position = self.variant_of.get((rule.0 - self.rules.start) as usize);
        &self.variants[position.map_or(0, |&variant| variant as usize)]
    }

    pub(super) fn counts_suffice(&self, redex: &Guest) -> bool {
        let is_sifted = self.by_values.is_some()
            || self.variants.iter().any(|variant| !variant.symmetries.links.is_empty());
        redex.exact && self.checks.is_empty() && self.scaled.is_none() && !is_sifted
    }

    /// Whether the first instance has the matches of all.
    #[inline]
    pub fn is_pooled(&self) -> bool {
        self.family.as_ref().is_some_and(|family| !family.is_keyed)
    }
}

/// A rule or family, with all that is known of it before any guest is planned.
pub(super) struct Draft<'a> {
    pub first: &'a RuleInstance,
    rules: Range<u32>,
    class: usize,
    pub folded: Option<Folded>,
    pub rewrites: Vec<RewritePlan>,
    symmetries: Vec<Symmetry>,
    variant_of: Vec<u32>,
}

pub(super) struct Drafter<'a> {
    pub system: &'a System,
    pub controls: &'a Controls,
    pub placement: &'a Placer,
    /// Whether a policy needs the count of each instance.
    pub tells_instances: bool,
}

pub(super) fn check_size(guest: &Bigraph, name: &impl ToString) -> Result<(), Error> {
    let nodes = guest.nodes().len();
    if nodes > MAX_GUEST_NODES || nodes > MAX_GUEST_DEPTH as usize && Shape::of(guest).depth > MAX_GUEST_DEPTH
    {
        return Err(Error::RuleTooLarge {
            rule: name.to_string(),
            nodes: MAX_GUEST_NODES,
            depth: MAX_GUEST_DEPTH,
        });
    }
    Ok(())
}

impl<'a> Drafter<'a> {
    /// The system's rules, and then the ad hoc ones.
    pub fn all(&self, visiting: &'a [RuleInstance]) -> Result<Vec<Draft<'a>>, Error> {
        let (system, mut drafts) = (self.system, Vec::new());
        let (runs, mut runs_of) = (instances::runs(system, self.controls), FxHashMap::<_, u32>::default());
        let first = |rules: &Range<u32>| &system.rules[rules.start as usize];
        runs.iter().for_each(|(_, rules)| *runs_of.entry(&first(rules).name).or_default() += 1);
        for (class, rules) in runs {
            check_sizes(first(&rules))?;
            let is_listed_once = runs_of[&first(&rules).name] == 1;
            match (rules.len() >= SMALLEST_FAMILY)
                .then(|| instances::fold(system, rules.clone(), self.controls))
            {
                Some(Some(folded)) => drafts.push(self.family(class, folded, is_listed_once)),
                _ => drafts.extend(self.singles(class, rules)),
            }
        }
        for (instance, id) in visiting.iter().zip(system.rules.len() as u32..) {
            check_sizes(instance)?;
            drafts.push(self.draft(system.classes.len(), id..id + 1, &[instance]));
        }
        Ok(drafts)
    }

    fn singles(&self, class: usize, rules: Range<u32>) -> impl Iterator<Item = Draft<'a>> {
        rules.map(move |rule| self.draft(class, rule..rule + 1, &[&self.system.rules[rule as usize]]))
    }

    /// `variants` has one instance of each.
    fn draft(&self, class: usize, rules: Range<u32>, variants: &[&'a RuleInstance]) -> Draft<'a> {
        let ports = self.system.ports;
        let rewrite = |instance: &&RuleInstance| {
            RewritePlan::compile(&instance.rule, ports, self.placement, self.controls)
        };
        Draft {
            first: variants[0],
            rules,
            class,
            folded: None,
            rewrites: variants.iter().map(rewrite).collect(),
            symmetries: variants.iter().map(|instance| instance.rule.symmetry(ports)).collect(),
            variant_of: Vec::new(),
        }
    }

    fn family(&self, class: usize, mut folded: Folded, is_listed_once: bool) -> Draft<'a> {
        let rules = folded.family.rules.clone();
        let instances = &self.system.rules[rules.start as usize..rules.end as usize];
        let (mut kinds, mut variants) = (IndexSet::<_, FxBuildHasher>::default(), Vec::new());
        // Pairing goes by the hashes too, and a stored reaction must be verified by the plan that made it.
        let mut variant = |instance: &'a RuleInstance| {
            let controls =
                instance.rule.bigraphs().flat_map(|side| side.nodes().map(|node| side.control(node)));
            let (variant, is_new) =
                kinds.insert_full((likeness(controls), likeness(subtree_hashes(&instance.rule))));
            variants.extend(is_new.then_some(instance));
            variant as u32
        };
        let variant_of: Vec<_> = instances.iter().map(&mut variant).collect();
        let draft = self.draft(class, rules, &variants);
        let unfolded = |symmetry: &Symmetry| Symmetries::new(symmetry, &[]);
        let is_like_first =
            |other: &RuleInstance| (other.weight, other.action) == (draft.first.weight, draft.first.action);
        // Otherwise it does not matter to the choice of a match whose it is.
        folded.family.is_keyed = self.tells_instances
            || self.system.classes[class].instantaneous
            || !is_listed_once
            || folded.family.has_twins()
            || !instances.iter().all(is_like_first)
            || draft.symmetries.iter().any(|other| unfolded(other) != unfolded(&draft.symmetries[0]));
        if folded.family.is_keyed {
            folded.redex.keyed_by = folded.family.key_variables().to_vec();
        }
        Draft {
            folded: Some(folded),
            variant_of: if variants.len() > 1 { variant_of } else { Vec::new() },
            ..draft
        }
    }

    /// One plan, unless the instances of a family are better off apart.
    pub fn compile(&self, draft: Draft, compiler: &mut GuestCompiler, guests: &mut Guests) -> Vec<RulePlan> {
        let (class, rules, before) =
            (draft.class, draft.rules.clone(), (compiler.catalogue.len(), guests.all.len()));
        let plan = self.plan(draft, compiler, guests);
        // A search would go through the embeddings of every instance's pattern.
        let is_by_values =
            |check: &Check| check.search().is_some_and(|search| !search.sharing.variables.is_empty());
        // Candidates collide only if some instances give two nodes one control.
        let is_real = |&cliff: &Cliff| {
            cliff != Cliff::RareCollision && (cliff != Cliff::Collision || plan.variants.len() > 1)
        };
        let has_cliff = guests.all[plan.guest].cliff.filter(is_real).is_some();
        let mut gains = || {
            rules.len() <= LARGEST_UNFOLDED && self.some_lack_cliffs(class, rules.clone(), compiler, guests)
        };
        if plan.family.is_none() || !(plan.checks.iter().any(is_by_values) || has_cliff && gains()) {
            return vec![plan];
        }
        compiler.catalogue.truncate(before.0);
        guests.all.truncate(before.1);
        self.singles(class, rules).map(|single| self.plan(single, compiler, guests)).collect()
    }

    /// Whether any of these instances is cheap on its own. It keeps none of their plans.
    fn some_lack_cliffs(
        &self,
        class: usize,
        rules: Range<u32>,
        compiler: &mut GuestCompiler,
        guests: &mut Guests,
    ) -> bool {
        let before = (compiler.catalogue.len(), guests.all.len());
        self.singles(class, rules).any(|single| {
            let plan = self.plan(single, compiler, guests);
            let cliff = guests.all[plan.guest].cliff;
            compiler.catalogue.truncate(before.0);
            guests.all.truncate(before.1);
            cliff.is_none_or(|cliff| cliff == Cliff::RareCollision)
        })
    }

    fn plan(&self, draft: Draft, compiler: &mut GuestCompiler, guests: &mut Guests) -> RulePlan {
        let Draft { first, rules, class, folded, rewrites, symmetries, variant_of } = draft;
        let (system, rule, owner) = (
            self.system,
            &first.rule,
            owner(
                &first.name,
                (class == self.system.classes.len()).then(|| FxBuildHasher.hash_one(&first.rule)),
            ),
        );
        let kind = match system.classes.get(class) {
            Some(class) if class.instantaneous => ReactionKind::Instantaneous,
            Some(_) => ReactionKind::Step,
            None => ReactionKind::Applied,
        };
        let is_weighted = system.kind != SystemKind::Plain && kind == ReactionKind::Step;
        let (family, constraints, patterns) = match folded {
            Some(Folded { family, redex, conditions }) => (Some(family), redex, conditions),
            None => {
                let mut redex = Constraints::of_rule(rule, self.controls, &owner);
                let patterns = rule.conditions().iter();
                let patterns =
                    patterns.map(|condition| redex.of_condition(&condition.pattern, self.controls, &owner));
                let patterns = patterns.collect();
                (None, redex, patterns)
            }
        };
        let shape = Shape::of(rule.redex());
        let by_values = SymmetriesByValues::new(rule, &symmetries[0], system.ports, self.controls);
        let mut folded = foldable(&symmetries[0], &shape);
        if by_values.is_some() || symmetries.iter().any(|other| foldable(other, &shape) != folded) {
            folded.clear();
        }
        let conditions =
            conditions::compile((&shape, &constraints), rule.conditions(), &patterns, compiler, guests);
        let plain = Pattern::new(&shape, constraints);
        let full = Pattern { interchangeable: folded.clone(), filters: conditions.filters, ..plain.clone() };
        let embeddings =
            (!folded.is_empty() || !full.filters.is_empty()).then(|| guests.push(compiler.guest(plain)));
        let scaled = rule.rate().filter(|_| is_weighted).map(|rate| {
            let (scales, mut pattern) =
                (full.constraints.scales(rule, rate, &system.signature, &owner), full.clone());
            pattern.constraints.calculations.extend_from_slice(&scales.calculations);
            Scaled { guest: guests.add(compiler.guest(pattern)), scales }
        });
        // The guests of a narrowing have no count for each instance.
        let narrowing = conditions.narrowing.filter(|_| full.constraints.keyed_by.is_empty());
        let narrowing = narrowing.map(|draft| narrowing::compile(&full, draft, compiler, guests));
        let guest = guests.push(compiler.guest(full));
        let variant =
            |(rewrite, symmetry)| Variant { rewrite, symmetries: Symmetries::new(symmetry, &folded) };
        RulePlan {
            is_plain: guests.all[guest].exact
                && scaled.is_none()
                && family.as_ref().is_none_or(|family| family.is_keyed),
            rules,
            family,
            guest,
            embeddings: embeddings.unwrap_or(guest),
            scaled,
            checks: conditions.checks,
            narrowing,
            variants: rewrites.into_iter().zip(&symmetries).map(variant).collect(),
            folded,
            variant_of,
            by_values,
            class,
            kind,
            is_weighted,
            serial_because: None,
        }
    }
}

fn check_sizes(instance: &RuleInstance) -> Result<(), Error> {
    let patterns = instance.rule.conditions().iter().map(|condition| &condition.pattern);
    std::iter::once(instance.rule.redex()).chain(patterns).try_for_each(|guest| check_size(guest, instance))
}
