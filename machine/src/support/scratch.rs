//! A short-lived slice that is on the stack unless it is long. On the hot path it is several times cheaper
//! than a `SmallVec`, because its length is settled once.

pub(crate) struct Scratch<T, const N: usize> {
    inline: [T; N],
    heap: Vec<T>,
}

impl<T: Copy, const N: usize> Scratch<T, N> {
    #[inline]
    pub fn filled_with(value: T) -> Self {
        Self { inline: [value; N], heap: Vec::new() }
    }

    #[inline]
    pub fn take(&mut self, length: usize) -> &mut [T] {
        if length <= N { &mut self.inline[..length] } else { self.spill(length) }
    }

    #[cold]
    fn spill(&mut self, length: usize) -> &mut [T] {
        self.heap.resize(length, self.inline[0]);
        &mut self.heap
    }
}
