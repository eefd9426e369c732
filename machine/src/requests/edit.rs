//! Edits by component id. The machine is stable meanwhile, so partition 0 reads what it needs without
//! locks, and its record commits the whole effect like that of any reaction.

use dbam_bigraph::{Control, ControlId};
use dbam_schemas::live::{Amendment, LinkTarget, Operation};
use dbam_schemas::message::{Claim, Reach, ReadSet};
use dbam_schemas::{ComponentId, RequestId};
use rand::Rng;
use rustc_hash::{FxHashMap, FxHashSet};

use super::Job;
use super::amend::Translation;
use super::edit_builder::EditBuilder;
use crate::error::Error;
use crate::matcher::claim_check::absorb;

/// The components that an operation names.
fn named(operation: &Operation) -> Vec<ComponentId> {
    let id = |target: &LinkTarget| {
        if let LinkTarget::Id(id) = target { Some(*id) } else { None }
    };
    match operation {
        Operation::Insert { parent, links, .. } => {
            links.iter().filter_map(|(_, target)| id(target)).chain([*parent]).collect()
        }
        Operation::Move { node, parent } => vec![*node, *parent],
        Operation::Link { node, links } => links.iter().filter_map(id).chain([*node]).collect(),
        Operation::Relabel { node, .. } | Operation::Remove(node) => vec![*node],
    }
}

fn translate(translation: &Translation, operation: &Operation) -> Result<Operation, Error> {
    Ok(match operation {
        Operation::Insert { parent, term, links } => {
            Operation::Insert { parent: *parent, term: translation.bigraph(term)?, links: links.clone() }
        }
        Operation::Relabel { node, control } => {
            Operation::Relabel { node: *node, control: translation.control(*control)? }
        }
        other => other.clone(),
    })
}

impl Job {
    pub(super) async fn edit(
        &mut self,
        request: RequestId,
        controls: &[Control],
        given: &[Operation],
    ) -> Result<(), Error> {
        let mut translation = Translation::new(self.machine.program(), controls);
        let operations = given
            .iter()
            .map(|operation| translate(&translation, operation))
            .collect::<Result<Vec<_>, _>>()?;
        if !translation.new.is_empty() {
            self.machine
                .amend(Amendment { controls: std::mem::take(&mut translation.new), ..Amendment::default() })
                .await?;
        }
        let read_set = self.read_for(&operations).await;
        let (program, partition) = (self.machine.program().clone(), self.machine.partition_mut());
        let first_serial = partition.ledger().next_serial();
        let (face_owners, ids) = partition.face_owners_and_ids();
        let mut builder = EditBuilder::new(&program, read_set, face_owners, ids);
        for ((operation, given), position) in operations.iter().zip(given).zip(1..) {
            let values = if let Operation::Relabel { control, .. } = given {
                translation.values(*control)
            } else {
                &[]
            };
            builder.perform(operation, values).map_err(|cause| Error::Edit {
                operation: (operations.len() > 1).then_some(position),
                cause,
            })?;
        }
        let outcome = builder.finish();
        let (nodes, limit) =
            (self.machine.totals().nodes.saturating_add(outcome.growth), program.settings.max_nodes);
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

    /// The named components, the ancestors that rule out a cycle, and the descendants that must change too.
    async fn read_for(&mut self, operations: &[Operation]) -> ReadSet {
        let ids: FxHashSet<_> = operations.iter().flat_map(named).collect();
        let mut read_set = self.machine.locate(ids.into_iter().collect()).await;
        let addresses: FxHashMap<_, _> = read_set.nodes.iter().map(|(node, _)| (node.id(), *node)).collect();
        let below = |id, reach| {
            addresses.get(id).map(|&parent| Claim::Below {
                parent,
                except: Default::default(),
                reach,
                holder: None,
            })
        };
        // What is moved into a node goes when that node does.
        let removes = operations.iter().any(|operation| matches!(operation, Operation::Remove(_)));
        let (program, mut claims, mut subjects) = (self.machine.program().clone(), Vec::new(), 0);
        let is_subject = |control: ControlId| program.placement.is_subject(control);
        for operation in operations {
            match operation {
                Operation::Insert { term, .. } => {
                    subjects += term.nodes().filter(|&node| is_subject(term.control(node))).count()
                }
                Operation::Move { node, parent } => {
                    claims.extend(addresses.get(parent).copied().map(Claim::Above));
                    claims.extend(below(node, if removes { Reach::Descendants } else { Reach::Portable }));
                }
                Operation::Relabel { node, control } => {
                    // The program must allow the new control in its parent's.
                    claims.extend(addresses.get(node).copied().map(Claim::Above));
                    let was_subject = read_set
                        .nodes
                        .iter()
                        .any(|(known, facts)| known.id() == *node && is_subject(facts.control));
                    subjects += usize::from(is_subject(*control) && !was_subject);
                    let needs_children =
                        program.system().signature[*control].atomic || is_subject(*control) != was_subject;
                    claims.extend(below(node, Reach::Children).filter(|_| needs_children));
                }
                Operation::Remove(node) => claims.extend(below(node, Reach::Descendants)),
                Operation::Link { .. } => {}
            }
        }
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
