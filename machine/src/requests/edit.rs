//! Edits by component id: what one must read and what it changes, and how partition 0 makes one on a stopped machine.

use std::collections::BTreeSet;

use dbam_bigraph::{Control, ControlId, Value};
use dbam_schemas::live::{Amendment, LinkTarget, Operation};
use dbam_schemas::message::{Claim, Reach, ReadSet};
use dbam_schemas::{ComponentId, ComponentKind, RequestId};
use rand::Rng;
use rustc_hash::{FxHashMap, FxHashSet};

use super::Job;
use super::amend::Translation;
use super::edit_builder::{EditBuilder, Outcome};
use crate::compiler::Program;
use crate::error::Error;
use crate::matcher::claim_check::absorb;
use crate::transactions::Partition;

/// An edit's operations in the machine's own controls, each with the values of the control that it relabels to.
pub(super) struct Translated {
    operations: Vec<(Operation, Vec<Value>)>,
    written: FxHashSet<ComponentId>,
}

impl Translated {
    /// Also gives the controls that the machine must add first.
    pub fn new(
        program: &Program,
        controls: &[Control],
        given: &[Operation],
    ) -> Result<(Self, Vec<Control>), Error> {
        let translation = Translation::new(program, controls);
        let translate = |operation: &Operation| {
            Ok(match *operation {
                Operation::Insert { parent, ref term, ref links } => (
                    Operation::Insert { parent, term: translation.bigraph(term)?, links: links.clone() },
                    Vec::new(),
                ),
                Operation::Relabel { node, control } => (
                    Operation::Relabel { node, control: translation.control(control)? },
                    translation.values(control).to_vec(),
                ),
                _ => (operation.clone(), Vec::new()),
            })
        };
        let operations = given.iter().map(translate).collect::<Result<_, Error>>()?;
        let written = given.iter().filter_map(|operation| match *operation {
            Operation::Insert { .. } => None,
            Operation::Move { node, .. }
            | Operation::Link { node, .. }
            | Operation::Relabel { node, .. }
            | Operation::Remove(node) => Some(node),
        });
        Ok((Self { operations, written: written.collect() }, translation.new))
    }

    fn each(&self) -> impl Iterator<Item = &Operation> {
        self.operations.iter().map(|(operation, _)| operation)
    }

    /// The components that it names.
    pub fn named(&self) -> BTreeSet<ComponentId> {
        let id = |target: &LinkTarget| if let LinkTarget::Id(id) = target { Some(*id) } else { None };
        let mut named: BTreeSet<_> = self.written.iter().copied().collect();
        for operation in self.each() {
            match operation {
                Operation::Insert { parent, links, .. } => {
                    named.extend(links.iter().filter_map(|(_, target)| id(target)).chain([*parent]))
                }
                Operation::Move { parent, .. } => _ = named.insert(*parent),
                Operation::Link { links, .. } => named.extend(links.iter().filter_map(id)),
                Operation::Relabel { .. } | Operation::Remove(_) => {}
            }
        }
        named
    }

    pub fn writes(&self, id: ComponentId) -> bool {
        self.written.contains(&id)
    }

    /// Given what it names: the claims for the ancestors that rule out a cycle and for the descendants that must
    /// change too, and how many subjects it makes.
    pub fn further_claims(&self, program: &Program, named: &ReadSet) -> (Vec<Claim>, usize) {
        let nodes: FxHashMap<_, _> = named.nodes.iter().map(|node| (node.0.id(), node)).collect();
        let (nesting, signature) = (&program.nesting, &program.system().signature);
        let below = |id, reach| {
            let (parent, _) = nodes.get(id).filter(|(_, facts)| !signature[facts.control].atomic)?;
            Some(Claim::Below { parent: *parent, except: Default::default(), reach, holder: None })
        };
        // What is moved into a node goes when that node does.
        let removes = self.each().any(|operation| matches!(operation, Operation::Remove(_)));
        let moves = self.each().filter(|operation| matches!(operation, Operation::Move { .. })).count();
        let is_subject = |control: ControlId| program.placement.is_subject(control);
        let (mut claims, mut subjects) = (Vec::new(), 0);
        for operation in self.each() {
            match operation {
                Operation::Insert { term, .. } => {
                    subjects += term.nodes().filter(|&node| is_subject(term.control(node))).count()
                }
                Operation::Move { node, parent } => {
                    if let Some(((_, moved), (parent, target))) = nodes.get(node).zip(nodes.get(parent)) {
                        let may_nest =
                            nesting.descendants(moved.control).contains(nesting.family(target.control));
                        claims.extend((may_nest || moves > 1).then_some(Claim::Above(*parent)));
                    }
                    claims.extend(below(node, if removes { Reach::Descendants } else { Reach::Portable }));
                }
                Operation::Relabel { node, control } => {
                    let Some((_, facts)) = nodes.get(node) else { continue };
                    // The program must allow the new control in its parent's.
                    if nesting.family(facts.control) != nesting.family(*control)
                        && facts.parent.is(ComponentKind::Node)
                    {
                        claims.push(Claim::Find { at: facts.parent, writes: false, is_first: false });
                    }
                    subjects += usize::from(is_subject(*control) && !is_subject(facts.control));
                    let needs_children =
                        signature[*control].atomic || is_subject(*control) != is_subject(facts.control);
                    claims.extend(below(node, Reach::Children).filter(|_| needs_children));
                }
                Operation::Remove(node) => claims.extend(below(node, Reach::Descendants)),
                Operation::Link { .. } => {}
            }
        }
        (claims, subjects)
    }

    /// What it changes, given all that it must read.
    pub fn build(&self, partition: &mut Partition, read_set: ReadSet) -> Result<Outcome, Error> {
        let program = partition.program().clone();
        let (face_owners, ids) = partition.face_owners_and_ids();
        let mut builder = EditBuilder::new(&program, read_set, face_owners, ids);
        for ((operation, values), position) in self.operations.iter().zip(1..) {
            let operation_number = (self.operations.len() > 1).then_some(position);
            builder
                .perform(operation, values)
                .map_err(|cause| Error::Edit { operation: operation_number, cause })?;
        }
        Ok(builder.finish())
    }
}

impl Job {
    /// The machine is stable, so partition 0 reads without locks, and its record commits the whole effect.
    pub(super) async fn edit(
        &mut self,
        request: RequestId,
        controls: &[Control],
        given: &[Operation],
    ) -> Result<(), Error> {
        let (edit, controls) = Translated::new(self.machine.program(), controls, given)?;
        if !controls.is_empty() {
            self.machine.amend(Amendment { controls, ..Amendment::default() }).await?;
        }
        let read_set = self.read_for(&edit).await;
        let first_serial = self.machine.partition().ledger().next_serial();
        let outcome = edit.build(self.machine.partition_mut(), read_set)?;
        let (nodes, limit) = (
            self.machine.totals().nodes.saturating_add(outcome.growth),
            self.machine.program().settings.max_nodes,
        );
        if outcome.growth > 0 && nodes.unsigned_abs() > limit {
            return Err(Error::Limit(format!(
                "the state would grow to {nodes} nodes, past the limit of {limit} (max-nodes)"
            )));
        }
        if !outcome.containment.is_empty() {
            self.machine
                .amend(Amendment { containment: outcome.containment, ..Amendment::default() })
                .await?;
        }
        self.machine.commit_edit(request, first_serial, outcome.changes, outcome.inserted).await;
        Ok(())
    }

    async fn read_for(&mut self, edit: &Translated) -> ReadSet {
        let program = self.machine.program().clone();
        let mut read_set = self.machine.locate(edit.named().into_iter().collect()).await;
        let (claims, subjects) = edit.further_claims(&program, &read_set);
        absorb(&mut read_set, self.machine.survey(claims).await);
        for sought in 0..subjects {
            if read_set.lodgings.len() < sought {
                break;
            }
            let search =
                program.placement.lodging(self.machine.partition_mut().random().random(), &read_set.lodgings);
            absorb(&mut read_set, self.machine.survey(vec![search]).await);
        }
        read_set
    }
}
