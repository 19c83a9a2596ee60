//! An allocator that asks Linux for huge pages, and keeps what was freed. Every cycle fills fresh arrays, and faulting
//! them in by small pages takes a sixth of a large run, and a third of a short one.

use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};

/// The size of a huge page on x86-64 and most Arm systems. Elsewhere the advice just has less effect.
const HUGE_PAGE: usize = 2 << 20;
/// The size of a thread's heap in the GNU C library, which is aligned to that. It serves blocks of up to half as much.
const HEAP: usize = 64 << 20;
/// A heap that serves so much at once is being computed in.
const BUSY: usize = 8 << 10;

/// Whether the heaps keep their free memory.
static KEEPS_HEAPS: AtomicBool = AtomicBool::new(false);
/// The numbers of the heaps that were last advised on, each in the place that its remainder gives.
static ADVISED_HEAPS: [AtomicUsize; 256] = [const { AtomicUsize::new(0) }; 256];

/// Lets the C library reuse freed blocks, where it would hand them back and fault them in again. That reserves
/// addresses, so it is not done where those are limited.
pub fn keep_heaps() {
    #[cfg(all(target_os = "linux", target_env = "gnu", target_pointer_width = "64"))]
    {
        let is_unlimited = |resource| {
            let mut limit = libc::rlimit { rlim_cur: 0, rlim_max: 0 };
            // SAFETY: it only writes to `limit`.
            unsafe { libc::getrlimit(resource, &mut limit) == 0 && limit.rlim_cur == libc::RLIM_INFINITY }
        };
        if is_unlimited(libc::RLIMIT_AS) && is_unlimited(libc::RLIMIT_DATA) {
            for (option, bytes) in
                [(libc::M_MMAP_THRESHOLD, HEAP / 2), (libc::M_TOP_PAD, HEAP), (libc::M_TRIM_THRESHOLD, 2 * HEAP)]
            {
                // SAFETY: these options only decide where later blocks come from, and no other thread runs yet.
                unsafe { libc::mallopt(option, bytes as i32) };
            }
            KEEPS_HEAPS.store(true, Relaxed);
        }
    }
}

/// The system's allocator, with advice for large blocks and for the heaps of the others.
pub struct HugePages;

#[inline]
fn advised(block: *mut u8, size: usize) -> *mut u8 {
    const PAGE: usize = 4096;
    if size < BUSY || block.is_null() {
        return block;
    }
    let heap = block.addr() / HEAP;
    if size < HEAP / 2 && KEEPS_HEAPS.load(Relaxed) {
        if ADVISED_HEAPS[heap % ADVISED_HEAPS.len()].swap(heap, Relaxed) != heap {
            advise(block.with_addr(heap * HEAP), HEAP);
        }
    } else if size >= HUGE_PAGE {
        advise(block.wrapping_sub(block.addr() % PAGE), size + block.addr() % PAGE);
    }
    block
}

#[cfg(target_os = "linux")]
fn advise(start: *mut u8, length: usize) {
    // SAFETY: this advice changes no contents and no permissions, and an error leaves all as it was.
    unsafe { libc::madvise(start.cast(), length, libc::MADV_HUGEPAGE) };
}

#[cfg(not(target_os = "linux"))]
fn advise(_: *mut u8, _: usize) {}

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
