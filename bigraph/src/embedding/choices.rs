//! Lazy backtracking.

use std::{iter, vec};

/// Every sequence of `length` items in which each is among the `options` that follow those before it.
///
/// The stack is explicit, so a long sequence cannot overflow the thread's.
pub(super) fn sequences<T: Clone>(
    length: usize,
    options: impl Fn(&[T]) -> Vec<T>,
) -> impl Iterator<Item = Vec<T>> {
    let mut chosen = Vec::new();
    let mut untried: Vec<vec::IntoIter<T>> = Vec::new();
    let mut is_new = true;
    iter::from_fn(move || {
        loop {
            if std::mem::take(&mut is_new) {
                if chosen.len() == length {
                    return Some(chosen.clone());
                }
                untried.push(options(&chosen).into_iter());
            }
            match untried.last_mut()?.next() {
                Some(item) => {
                    chosen.truncate(untried.len() - 1);
                    chosen.push(item);
                    is_new = true;
                }
                None => drop(untried.pop()),
            }
        }
    })
}

/// Every way to pick one item from each list.
pub(super) fn product<T: Clone>(lists: Vec<Vec<T>>) -> impl Iterator<Item = Vec<T>> {
    // Backtracking would meet an empty list once for every pick from the lists before it.
    let is_empty = lists.iter().any(Vec::is_empty);
    sequences(lists.len(), move |chosen| if is_empty { Vec::new() } else { lists[chosen.len()].clone() })
}
