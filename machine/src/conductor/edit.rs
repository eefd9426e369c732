//! Edits by component id. The machine is stable meanwhile, so the conductor reads what it needs without
//! locks, and its record commits the whole effect like that of any reaction.

use dbam_bigraph::{Control, ControlId};
use dbam_schemas::live::{Amendment, Edit, Operation};
use dbam_schemas::message::{Claim, Findings, Message, Reach};
use dbam_schemas::record::Record;
use dbam_schemas::{ComponentId, PartitionId, RequestId};
use rand::Rng;
use rustc_hash::{FxHashMap, FxHashSet};

use super::Conductor;
use super::amend::Translation;
use super::draft::Draft;
use crate::Error;
use crate::commit::hearing::absorb;
use crate::commit::rewrite::Mint;

/// The components that an operation names.
fn named(operation: &Operation) -> Vec<ComponentId> {
    let id = |target: &dbam_schemas::live::LinkTarget| {
        if let dbam_schemas::live::LinkTarget::Id(id) = target { Some(*id) } else { None }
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

impl Conductor {
    pub(super) async fn edit(
        &mut self,
        request: RequestId,
        controls: &[Control],
        operations: &[Operation],
    ) -> Result<(), Error> {
        let translation = Translation::new(&self.program, controls);
        let operations = operations
            .iter()
            .map(|operation| translate(&translation, operation))
            .collect::<Result<Vec<_>, _>>()?;
        if !translation.new.is_empty() {
            self.amend(Amendment { controls: translation.new, ..Amendment::default() }).await?;
        }
        let findings = self.read_for(&operations).await;
        let (program, ledger) = (self.program.clone(), &mut self.core.books.ledger);
        let first_serial = ledger.next_serial;
        let mut draft = Draft::new(
            &program,
            findings,
            &ledger.face_owners,
            Mint { maker: PartitionId::CONDUCTOR, next_serial: &mut ledger.next_serial },
        );
        for (operation, position) in operations.iter().zip(1..) {
            draft.perform(operation).map_err(|cause| {
                Error::Settings(if operations.len() > 1 {
                    format!("operation {position}: {cause}")
                } else {
                    cause
                })
            })?;
        }
        let outcome = draft.finish();
        let (nodes, limit) = (self.totals().nodes.saturating_add(outcome.growth), program.settings.max_nodes);
        if outcome.growth > 0 && nodes.unsigned_abs() > limit {
            return Err(Error::Limit(format!(
                "the state would grow to {nodes} nodes, past the limit of {limit} (max-nodes)"
            )));
        }
        if !outcome.containment.is_empty() {
            self.amend(Amendment { containment: outcome.containment, ..Amendment::default() }).await?;
        }
        self.begin_step(0);
        outcome
            .changes
            .iter()
            .filter(|change| change.owner() == PartitionId::CONDUCTOR)
            .for_each(|change| self.core.apply(&self.program, change));
        let transaction = self.core.next_transaction();
        let edit =
            Edit { request, first_serial, changes: outcome.changes, transaction, inserted: outcome.inserted };
        self.core.write(Record::Edited(Box::new(edit)));
        self.synchronise().await;
        Ok(())
    }

    /// Those of these nodes and edges that exist.
    pub(super) async fn locate(&mut self, ids: Vec<ComponentId>) -> Findings {
        self.core.desk.surveyed = Findings::default();
        self.core.handle(&self.program, PartitionId::CONDUCTOR, Message::Locate(ids));
        self.settle().await;
        std::mem::take(&mut self.core.desk.surveyed)
    }

    async fn survey(&mut self, claims: Vec<Claim>, findings: &mut Findings) {
        claims.into_iter().for_each(|claim| self.core.post.send(claim.owner(), Message::Survey(vec![claim])));
        self.settle().await;
        absorb(findings, std::mem::take(&mut self.core.desk.surveyed));
    }

    /// The named components, the ancestors that rule out a cycle, and the descendants that must change too.
    async fn read_for(&mut self, operations: &[Operation]) -> Findings {
        let ids: FxHashSet<_> = operations.iter().flat_map(named).collect();
        let mut findings = self.locate(ids.into_iter().collect()).await;
        let addresses: FxHashMap<_, _> = findings.nodes.iter().map(|(node, _)| (node.id(), *node)).collect();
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
        let (program, mut claims, mut subjects) = (self.program.clone(), Vec::new(), 0);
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
                    let was_subject = findings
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
        self.survey(claims, &mut findings).await;
        for sought in 0..subjects {
            if findings.lodgings.len() < sought {
                break;
            }
            let search = program.placement.lodging(self.core.random.random(), &findings.lodgings);
            self.survey(vec![search], &mut findings).await;
        }
        findings
    }
}
