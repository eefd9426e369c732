//! The rows that pass between processes: what to suggest and retract, and how two ends of an edge agree again.

use std::collections::BTreeMap;
use std::sync::Arc;

use dbam_schemas::message::{Key, Message, Row};
use dbam_schemas::values::split;
use dbam_schemas::{Address, ComponentId, PartitionId, TableId};
use indexmap::IndexMap;
use rustc_hash::FxBuildHasher;

use super::table::{Mark, Table};
use super::{Gamma, RowRef, process_source, recipient};
use crate::compiler::Program;
use crate::compiler::polynomial::{Count, Counts, is_zero};
use crate::support::hashing::mix;

/// One direction between us and a peer, as it was when the greetings began.
#[derive(Default)]
struct Inventory {
    digest: u64,
    rows: Vec<RowRef>,
}

#[derive(Default)]
pub(super) struct Overlay {
    /// Rows that have changed, with what their recipient believes.
    unsent: Vec<(RowRef, Counts)>,
    /// The same for a recipient that is silent, and for the rows of guarded tables.
    parked: Vec<(RowRef, Counts)>,
    pub(super) leaving: Vec<(RowRef, Counts)>,
    pub(super) guarded_tables: Option<Arc<[bool]>>,
    withheld: IndexMap<RowRef, Counts, FxBuildHasher>,
    /// What we suggested and what we held, for the peers that have not greeted us yet.
    inventories: BTreeMap<PartitionId, [Inventory; 2]>,
}

pub(super) fn digest(table: TableId, key: &[Address], counts: &[Count]) -> u64 {
    let addresses = key.iter().flat_map(|address| [address.id().bits(), address.owner().0.into()]);
    let words = addresses.chain(counts.iter().flat_map(|&count| [count as u64, (count >> 64) as u64]));
    words.fold(mix(u64::from(table.0) + 1), |hash, word| mix(hash ^ word))
}

impl Inventory {
    fn add(&mut self, row: RowRef, key: &[Address], counts: &[Count]) {
        self.digest = self.digest.wrapping_add(digest(row.0, key, counts));
        self.rows.push(row);
    }
}

impl Overlay {
    #[inline]
    pub(super) fn is_guarded(&self, table: TableId) -> bool {
        self.guarded_tables.as_ref().is_some_and(|tables| tables[table.index()])
    }

    /// Says whether the row goes to another process. If it turns out not to change, nothing is sent.
    pub fn before_change(
        &mut self,
        program: &Program,
        me: PartitionId,
        table: &mut Table,
        row: RowRef,
    ) -> bool {
        let is_sent = recipient(program, me, table.route, table.key(row.1)).is_some();
        if is_sent && table.mark(row.1, Mark::Unsent) {
            let believed =
                if table.unmark(row.1, Mark::Withheld) { self.withheld.swap_remove(&row) } else { None };
            let list = if self.is_guarded(row.0) { &mut self.leaving } else { &mut self.unsent };
            list.push((row, believed.unwrap_or_else(|| Counts::from_slice(table.total(row.1)))));
        }
        is_sent
    }
}

impl Gamma {
    pub(super) fn row_of(
        &self,
        program: &Program,
        table: TableId,
        columns: &[Address],
        counts: &[Count],
    ) -> Row {
        let mut key = Key::from_slice(columns);
        if program.producer(table).view.keeps_texts {
            key.extend(self.tables.texts.of_key(columns));
        }
        Row { table, key, counts: smallvec::SmallVec::from_slice(counts) }
    }

    pub fn suggest(&mut self, program: &Program, from: PartitionId, row: &Row) {
        let (key, texts) = split(&row.key);
        self.set(program, (row.table, key), process_source(from), &row.counts, || texts);
    }

    pub fn retract(&mut self, program: &Program, from: PartitionId, table: TableId, key: &[Address]) {
        let nothing = Counts::from_elem(0, program.producer(table).terms.width());
        self.set(program, (table, split(key).0), process_source(from), &nothing, || &[]);
    }

    pub fn is_withholding(&self) -> bool {
        !self.lists.overlay.withheld.is_empty()
    }

    /// Tells each changed row's recipient its new total. A `lazy` process keeps quiet about rows that only shrank.
    /// Rows for the `silent` wait until [`Self::unpark`]. Call it after propagation.
    pub fn announce(
        &mut self,
        program: &Program,
        (lazy, silent): (bool, &[PartitionId]),
        mut send: impl FnMut(PartitionId, Message),
    ) {
        let mut unsent = std::mem::take(&mut self.lists.overlay.unsent);
        if !lazy {
            unsent.extend(self.lists.overlay.withheld.drain(..));
        }
        for ((id, row), believed) in unsent.drain(..) {
            let table = self.tables.holding(id);
            table.unmark(row, Mark::Withheld);
            if !silent.is_empty()
                && silent.contains(&program.destination(self.me, table.route, table.key(row)))
            {
                table.mark(row, Mark::Unsent);
                self.lists.overlay.parked.push(((id, row), believed));
                continue;
            }
            table.unmark(row, Mark::Unsent);
            let (key, total) = (Key::from_slice(table.key(row)), Counts::from_slice(table.total(row)));
            if lazy && total != believed && total.iter().zip(&believed).all(|(now, before)| now <= before) {
                table.mark(row, Mark::Withheld);
                self.lists.overlay.withheld.insert((id, row), believed);
                continue;
            }
            if table.is_empty(row) && table.mark(row, Mark::Emptied) {
                self.lists.emptied.push((id, row));
            }
            if let Some(recipient) =
                recipient(program, self.me, program.route(id), &key).filter(|_| total != believed)
            {
                let gone = is_zero(&total);
                send(
                    recipient,
                    if gone {
                        Message::Retract(id, key)
                    } else {
                        Message::Suggest(self.row_of(program, id, &key, &total))
                    },
                );
            }
        }
        self.lists.overlay.unsent = unsent;
        self.collect(program);
    }

    pub fn unpark(&mut self) {
        let Overlay { unsent, parked, .. } = &mut self.lists.overlay;
        unsent.append(parked);
    }

    pub(super) fn each_row(
        &self,
        is_wanted: impl Fn(TableId) -> bool,
        mut visit: impl FnMut(RowRef, &Table),
    ) {
        for &id in self.tables.used.iter().filter(|&&id| is_wanted(id)) {
            if let Some(table) = self.tables.get(id) {
                table.rows().for_each(|row| visit((id, row), table));
            }
        }
    }

    pub(super) fn each_received(
        &self,
        is_wanted: impl Fn(TableId) -> bool,
        mut visit: impl FnMut(PartitionId, RowRef, &[Address], &[Count]),
    ) {
        self.each_row(is_wanted, |(id, row), table| {
            table.sources(row).each(table.total(row), |source, counts| {
                if source.id() == ComponentId::NONE && source.owner() != self.me {
                    visit(source.owner(), (id, row), table.key(row), counts);
                }
            });
        });
    }

    /// What the other processes have suggested, which is all of Γ that the state does not imply.
    pub fn received(&self, program: &Program) -> Vec<(PartitionId, Vec<Row>)> {
        let mut received = BTreeMap::<_, Vec<_>>::new();
        self.each_received(
            |_| true,
            |from, (id, _), key, counts| {
                received.entry(from).or_default().push(self.row_of(program, id, key, counts))
            },
        );
        received.into_iter().collect()
    }

    /// Begins a round of greetings, after propagation: takes every row as sent, and returns a greeting for each peer that
    /// should hold some of ours or whose rows we hold.
    pub fn take_stock(&mut self, program: &Program) -> Vec<(PartitionId, Message)> {
        self.announce(program, (false, &[]), |_, _| {});
        let mut inventories = BTreeMap::<_, [Inventory; 2]>::new();
        if program.settings.partitions > 1 {
            self.each_row(
                |_| true,
                |(id, row), table| {
                    if let Some(recipient) = recipient(program, self.me, program.route(id), table.key(row)) {
                        inventories.entry(recipient).or_default()[0].add(
                            (id, row),
                            table.key(row),
                            table.total(row),
                        );
                    }
                },
            );
            self.each_received(
                |_| true,
                |from, row, key, counts| inventories.entry(from).or_default()[1].add(row, key, counts),
            );
        }
        self.lists.overlay.inventories = inventories;
        let greeting = |[suggested, held]: &[Inventory; 2]| Message::Greeting {
            suggested: suggested.digest,
            holding: held.digest,
        };
        self.lists.overlay.inventories.iter().map(|(&peer, inventory)| (peer, greeting(inventory))).collect()
    }

    pub fn awaits_greeting(&self, peer: PartitionId) -> bool {
        self.lists.overlay.inventories.contains_key(&peer)
    }

    /// Acts on a peer's greeting, when every change has been announced. The peer draws the same conclusions from ours.
    pub fn reconcile(
        &mut self,
        program: &Program,
        peer: PartitionId,
        [suggested, holding]: [u64; 2],
        mut send: impl FnMut(Message),
    ) {
        let [ours, held] = self.lists.overlay.inventories.remove(&peer).unwrap_or_default();
        // A row's id may since have gone to another row, which is then sent or dropped to no effect.
        for (id, row) in ours.rows.into_iter().filter(|_| ours.digest != holding) {
            let Some(table) = self.tables.get(id).filter(|table| !table.is_empty(row)) else { continue };
            if recipient(program, self.me, program.route(id), table.key(row)) == Some(peer) {
                send(Message::Suggest(self.row_of(program, id, table.key(row), table.total(row))));
            }
        }
        for (id, row) in held.rows.into_iter().filter(|_| held.digest != suggested) {
            let key = Key::from_slice(self.tables.holding(id).key(row));
            self.retract(program, peer, id, &key);
        }
    }
}
