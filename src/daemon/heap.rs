//! Keeps glibc's allocator from holding memory that the daemon has finished with.

/// By default each thread gets a heap of its own, and after one large block, such as a set of
/// checkpoints, blocks up to that size are kept for good. Naming a threshold fixes it in place.
#[allow(unsafe_code)]
pub fn keep_small() {
    // SAFETY: `mallopt` takes no pointers, and holds the allocator's lock.
    #[cfg(target_env = "gnu")]
    unsafe {
        libc::mallopt(libc::M_ARENA_MAX, 1);
        libc::mallopt(libc::M_MMAP_THRESHOLD, 128 << 10);
    }
}

/// Returns the free pages to the system, after work that took many, such as a replay.
#[allow(unsafe_code)]
pub fn trim() {
    // SAFETY: as above.
    #[cfg(target_env = "gnu")]
    unsafe {
        libc::malloc_trim(0);
    }
}
