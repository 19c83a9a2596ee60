//! An allocator that asks Linux for huge pages. Every cycle fills fresh arrays, and faulting them in by small pages
//! takes a sixth of a large run.

use std::alloc::{GlobalAlloc, Layout, System};

/// The size of a huge page on x86-64 and most Arm systems. Elsewhere the advice just has less effect.
const HUGE_PAGE: usize = 2 << 20;

/// The system's allocator, with advice for large blocks.
pub struct HugePages;

fn advised(block: *mut u8, size: usize) -> *mut u8 {
    #[cfg(target_os = "linux")]
    if size >= HUGE_PAGE && !block.is_null() {
        const PAGE: usize = 4096;
        let lead = block.addr() % PAGE;
        // SAFETY: this advice changes no contents and no permissions, and an error leaves all as it was.
        unsafe { libc::madvise(block.wrapping_sub(lead).cast(), size + lead, libc::MADV_HUGEPAGE) };
    }
    block
}

// SAFETY: each call goes to the system's allocator unchanged, and returns what that returns.
unsafe impl GlobalAlloc for HugePages {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        advised(unsafe { System.alloc(layout) }, layout.size())
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        advised(unsafe { System.alloc_zeroed(layout) }, layout.size())
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        advised(unsafe { System.realloc(block, layout, size) }, size)
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        unsafe { System.dealloc(block, layout) }
    }
}
