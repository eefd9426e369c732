//! The terms that arrange regions and sites: products, repetitions and placings.

use dbam_bigraph::Place;

use super::Builder;
use crate::diagnostic::{Checked, Problem, counted};
use crate::syntax::{Expressions, Product, Span, TermId};
use crate::values::{Scalar, Scope};

/// Where a term's regions go.
pub(super) enum Regions {
    /// Each is a new root.
    Roots,
    /// All are merged into one place.
    Merged(Place),
    /// The one region allowed is the inside of a node.
    Nested { node: Place, filled: bool },
    /// They fill, in order, the sites of the left operand of a composition.
    Sites { parents: Vec<Place>, filled: usize },
}

impl Builder<'_> {
    /// The place that the next region becomes.
    pub(super) fn region(&mut self, regions: &mut Regions, at: u32) -> Checked<Place> {
        match regions {
            Regions::Roots => {
                self.budget.regions_or_sites(1, at)?;
                Ok(Place::Root(self.bigraph.add_root()))
            }
            Regions::Merged(place) => Ok(*place),
            Regions::Nested { filled: true, .. } => {
                Err(Problem::new(at, "a node holds one region, but this is a second; join them with `|`"))
            }
            Regions::Nested { node, filled } => {
                *filled = true;
                Ok(*node)
            }
            Regions::Sites { parents, filled } => {
                *filled += 1;
                parents.get(*filled - 1).copied().ok_or_else(|| {
                    let sites = counted(parents.len(), "site");
                    Problem::new(at, format!("the left of a `*` has {sites}, but its right has more regions"))
                })
            }
        }
    }

    pub(super) fn add_sites(&mut self, parent: Place, count: u64, at: u32) -> Checked<()> {
        self.budget.regions_or_sites(count, at)?;
        self.sites.extend(std::iter::repeat_n(parent, count as usize));
        Ok(())
    }

    pub(super) fn chain(
        &mut self,
        product: Product,
        operands: Span,
        scope: &Scope,
        regions: &mut Regions,
        at: u32,
    ) -> Checked<()> {
        let operands = &self.tree.operands[operands.range()];
        match product {
            Product::Merge => {
                let mut merged = Regions::Merged(self.region(regions, at)?);
                operands.iter().try_for_each(|&operand| self.term(operand, scope, &mut merged))
            }
            Product::Parallel => operands.iter().try_for_each(|&operand| self.term(operand, scope, regions)),
            Product::Tensor => {
                self.wiring.begin_tensor();
                for &operand in operands {
                    self.term(operand, scope, regions)?;
                    self.wiring.end_tensor_operand();
                }
                self.wiring.end_tensor();
                Ok(())
            }
            Product::Composition => self.composition(operands, scope, regions),
        }
    }

    fn composition(&mut self, operands: &[TermId], scope: &Scope, regions: &mut Regions) -> Checked<()> {
        let (other_sites, other_names) = (self.sites.len(), self.wiring.inner_name_count());
        self.term(operands[0], scope, regions)?;
        for &operand in &operands[1..] {
            let at = self.tree[operand].at;
            let mut sites = Regions::Sites { parents: self.sites.split_off(other_sites), filled: 0 };
            let face = self.wiring.take_inner_face(other_names)?;
            self.wiring.enter_composition(&face);
            self.term(operand, scope, &mut sites)?;
            self.wiring.leave_composition(&face, at)?;
            if let Regions::Sites { parents, filled } = sites
                && filled < parents.len()
            {
                let (sites, regions) = (counted(parents.len(), "site"), counted(filled, "region"));
                return Err(Problem::new(
                    at,
                    format!("the left of a `*` has {sites}, but its right has {regions}"),
                ));
            }
        }
        Ok(())
    }

    pub(super) fn repeat(
        &mut self,
        count: Expressions,
        body: TermId,
        scope: &Scope,
        regions: &mut Regions,
        at: u32,
    ) -> Checked<()> {
        self.recording.take_if(|_| scope.uses_formals(count));
        let copies = scope.operands(count, &mut self.formulas, &mut self.budget)?[0];
        let copies =
            match scope.known(copies, &self.formulas, "the number of copies cannot depend on a variable")? {
                Scalar::Int(copies @ 0..) => copies as u64,
                other => {
                    let message = format!(
                        "the number of copies must be an int, 0 or more, but is {}",
                        other.to_value(self.tree)
                    );
                    return Err(Problem::new(self.tree.start_of(count), message));
                }
            };
        for done in 1..=copies {
            let before = self.budget.spent();
            self.term(body, scope, regions)?;
            // The first copy also pays for new controls. All the others cost what the second does.
            if done == 2 {
                self.budget.check_room_for_repeats(before, copies - done, at)?;
            }
        }
        Ok(())
    }

    pub(super) fn identity(
        &mut self,
        sites: u64,
        names: Span,
        regions: &mut Regions,
        at: u32,
    ) -> Checked<()> {
        self.budget.regions_or_sites(sites, at)?;
        for _ in 0..sites {
            let parent = self.region(regions, at)?;
            self.sites.push(parent);
        }
        self.budget.steps(2 * names.len(), at)?;
        for &name in self.tree.names(names) {
            let wire = self.wiring.wire(name, &mut self.bigraph)?;
            self.wiring.add_inner_name(name, wire);
        }
        Ok(())
    }

    pub(super) fn placing(
        &mut self,
        parents: Span,
        count: u64,
        regions: &mut Regions,
        at: u32,
    ) -> Checked<()> {
        self.budget.regions_or_sites(count.saturating_add(parents.len() as u64), at)?;
        let places = (0..count).map(|_| self.region(regions, at)).collect::<Checked<Vec<_>>>()?;
        self.sites
            .extend(self.tree.site_parents[parents.range()].iter().map(|&parent| places[parent as usize]));
        Ok(())
    }
}
