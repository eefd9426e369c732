//! An allocator for programs that hold large machines.
//!
//! A reaction reads a few dozen random places in a few large arrays. With small pages each also misses the
//! processor's table of pages. `docs/performance.md` has what that costs.

#![allow(unsafe_code, reason = "an allocator has no safe interface, and nor has madvise")]

use std::alloc::{GlobalAlloc, Layout, System};

/// Smaller blocks would lose too large a part to rounding.
const LEAST_BYTES: usize = 4 << 20;

/// The system's allocator, which on Linux also asks for transparent huge pages for large blocks.
///
/// ```
/// #[global_allocator]
/// static ALLOCATOR: dbam_machine::HugePages = dbam_machine::HugePages;
///
/// let mut large = vec![7u8; 8 << 20];
/// large.resize(40 << 20, 1);
/// assert_eq!((large[(8 << 20) - 1], large[8 << 20]), (7, 1));
/// ```
pub struct HugePages;

// SAFETY: every call goes to `System` unchanged, and the advice alters no contents.
unsafe impl GlobalAlloc for HugePages {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        advised(unsafe { System.alloc(layout) }, layout.size())
    }

    #[inline]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        advised(unsafe { System.alloc_zeroed(layout) }, layout.size())
    }

    #[inline]
    unsafe fn realloc(&self, block: *mut u8, layout: Layout, bytes: usize) -> *mut u8 {
        advised(unsafe { System.realloc(block, layout, bytes) }, bytes)
    }

    #[inline]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        unsafe { System.dealloc(block, layout) }
    }
}

#[inline]
fn advised(block: *mut u8, bytes: usize) -> *mut u8 {
    if bytes >= LEAST_BYTES && !block.is_null() {
        advise(block, bytes);
    }
    block
}

/// It rounds outwards, since a mapping that is advised only in part is split, and must then be copied to grow.
#[cfg(target_os = "linux")]
#[cold]
fn advise(block: *mut u8, bytes: usize) {
    // SAFETY: each page of the range holds a part of the block, and so is mapped. A refusal is harmless.
    unsafe {
        let before = block.addr() % libc::sysconf(libc::_SC_PAGESIZE) as usize;
        libc::madvise(block.wrapping_sub(before).cast(), before + bytes, libc::MADV_HUGEPAGE);
    }
}

#[cfg(not(target_os = "linux"))]
fn advise(_: *mut u8, _: usize) {}
