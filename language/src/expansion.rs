//! How large each definition is once the definitions that it uses are written out in it.
//!
//! Working this out first refuses circles, and definitions that double at each step, before anything is built.

use crate::diagnostic::{Checked, Problem};
use crate::resolve::{Call, Resolution};
use crate::syntax::Tree;

#[derive(Clone, Copy)]
pub(crate) struct Expansion {
    /// Its terms, with the body of a `par` or a `ppar` counted once.
    pub terms: u64,
    pub bytes: u64,
    depth: u64,
}

/// The expansion of each definition.
pub(crate) fn measure(tree: &Tree, resolution: &Resolution, most_depth: u64) -> Checked<Vec<Expansion>> {
    let own = tree.definitions.iter().map(|definition| definition.extent).map(|extent| Expansion {
        terms: extent.terms.len() as u64,
        bytes: extent.text.len() as u64,
        depth: extent.depth.into(),
    });
    let mut expansions: Vec<_> = own.collect();
    let depth_through = |call: &Call, callee: Expansion| match u64::from(call.depth) + 1 + callee.depth {
        depth if depth > most_depth => Err(Problem::too_deep(call.at, most_depth)),
        depth => Ok(depth),
    };
    for definition in callees_first(tree, resolution)? {
        for call in &resolution.calls[definition] {
            let callee = expansions[call.definition];
            let caller = &mut expansions[definition];
            caller.terms = caller.terms.saturating_add(callee.terms);
            caller.bytes = caller.bytes.saturating_add(callee.bytes);
            caller.depth = caller.depth.max(depth_through(call, callee)?);
        }
    }
    for call in &resolution.outside_calls {
        depth_through(call, expansions[call.definition])?;
    }
    Ok(expansions)
}

fn callees_first(tree: &Tree, resolution: &Resolution) -> Checked<Vec<usize>> {
    #[derive(Clone, Copy, PartialEq)]
    enum Visit {
        Ahead,
        Open,
        Done,
    }
    let calls = &resolution.calls;
    let mut visits = vec![Visit::Ahead; calls.len()];
    let (mut order, mut path) = (Vec::new(), Vec::new());
    for start in 0..calls.len() {
        if visits[start] == Visit::Ahead {
            path.push((start, calls[start].iter()));
        }
        while let Some((definition, remaining)) = path.last_mut() {
            visits[*definition] = Visit::Open;
            match remaining.next().map(|call| (call, visits[call.definition])) {
                Some((call, Visit::Ahead)) => path.push((call.definition, calls[call.definition].iter())),
                Some((call, Visit::Open)) => {
                    let name = &tree[tree.definitions[call.definition].name.symbol];
                    return Err(Problem::new(call.at, format!("`{name}` is defined in terms of itself")));
                }
                Some((_, Visit::Done)) => {}
                None => {
                    visits[*definition] = Visit::Done;
                    order.push(*definition);
                    path.pop();
                }
            }
        }
    }
    Ok(order)
}
