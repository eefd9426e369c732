//! Items sorted into numbered groups, in two flat arrays.

pub(crate) struct Groups<T> {
    /// Where each group starts in `items`, and where the last ends.
    starts: Vec<u32>,
    items: Vec<T>,
}

impl<T: Copy> Groups<T> {
    /// A counting sort, which keeps the order within each group.
    pub fn new(groups: usize, items: impl Iterator<Item = (usize, T)> + Clone) -> Self {
        // Each count goes two places on, so that filling the groups moves it to where it belongs.
        let mut starts = vec![0u32; groups + 2];
        items.clone().for_each(|(group, _)| starts[group + 2] += 1);
        for group in 2..starts.len() {
            starts[group] += starts[group - 1];
        }
        let mut sorted: Vec<_> = items.clone().map(|(_, item)| item).collect();
        for (group, item) in items {
            sorted[starts[group + 1] as usize] = item;
            starts[group + 1] += 1;
        }
        starts.pop();
        Self { starts, items: sorted }
    }

    pub fn get(&self, group: usize) -> &[T] {
        &self.items[self.starts[group] as usize..self.starts[group + 1] as usize]
    }
}
