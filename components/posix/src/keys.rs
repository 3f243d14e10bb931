//! Thread-specific data.
//!
//! A key is an index. Its version is odd while it is in use, and moves on when it is created or
//! deleted. A thread stamps each value with the version, so a key that is used again starts out null
//! in every thread, and nobody has to reach into another thread's values.

use core::cell::Cell;
use core::ffi::{c_int, c_uint, c_void};
use core::mem::{self, MaybeUninit};
use core::ptr;
use core::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use core::sync::atomic::{AtomicPtr, AtomicU64};

use crate::errno::{EAGAIN, EINVAL, Result, returned};
use crate::local::{KEY_COUNT, ThreadState};

/// C's `PTHREAD_DESTRUCTOR_ITERATIONS`.
const DESTRUCTOR_ROUNDS: usize = 4;

type Destructor = Option<unsafe extern "C" fn(*mut c_void)>;

struct Key {
    version: AtomicU64,
    destructor: AtomicPtr<()>,
}

static KEYS: [Key; KEY_COUNT] =
    [const { Key { version: AtomicU64::new(0), destructor: AtomicPtr::new(ptr::null_mut()) } };
        KEY_COUNT];

fn is_in_use(version: u64) -> bool {
    version % 2 == 1
}

impl Key {
    /// Puts it in use or out of use, and returns whether that was a change.
    fn set_in_use(&self, in_use: bool) -> bool {
        let next = |version| (is_in_use(version) != in_use).then_some(version + 1);
        self.version.fetch_update(AcqRel, Relaxed, next).is_ok()
    }
}

/// The caller's place for a key, and the key's version.
fn find(key: c_uint) -> Result<(&'static Cell<(u64, *mut c_void)>, u64)> {
    let version = KEYS.get(key as usize).ok_or(EINVAL)?.version.load(Acquire);
    is_in_use(version).then(|| (&ThreadState::get().values[key as usize], version)).ok_or(EINVAL)
}

/// Runs the destructors of the caller's values, and again for any that those set.
pub fn run_destructors(local: &ThreadState) {
    for _ in 0..DESTRUCTOR_ROUNDS {
        let mut any_ran = false;
        for (key, place) in KEYS.iter().zip(&local.values).take(local.values_used.get()) {
            let (version, value) = place.get();
            if value.is_null() {
                continue;
            }
            // Reading the version second shows that the destructor is not that of a newer key.
            // SAFETY: the pointer is null or was made from such a function.
            let destructor: Destructor = unsafe { mem::transmute(key.destructor.load(Acquire)) };
            if let Some(destructor) = destructor.filter(|_| key.version.load(Relaxed) == version) {
                place.set((version, ptr::null_mut()));
                // SAFETY: the program gave it for this key's values.
                unsafe { destructor(value) };
                any_ran = true;
            }
        }
        if !any_ran {
            return;
        }
    }
}

#[unsafe(no_mangle)]
extern "C" fn pthread_key_create(key: &mut MaybeUninit<c_uint>, destructor: Destructor) -> c_int {
    returned(|| {
        let index = KEYS.iter().position(|key| key.set_in_use(true)).ok_or(EAGAIN)?;
        let destructor = destructor.map_or(ptr::null_mut(), |function| function as *mut ());
        KEYS[index].destructor.store(destructor, Release);
        key.write(index as c_uint);
        Ok(())
    })
}

#[unsafe(no_mangle)]
extern "C" fn pthread_key_delete(key: c_uint) -> c_int {
    returned(|| KEYS.get(key as usize).filter(|key| key.set_in_use(false)).map(drop).ok_or(EINVAL))
}

#[unsafe(no_mangle)]
extern "C" fn pthread_getspecific(key: c_uint) -> *mut c_void {
    match find(key).map(|(place, version)| (place.get(), version)) {
        Ok(((stamp, value), version)) if stamp == version => value,
        _ => ptr::null_mut(),
    }
}

#[unsafe(no_mangle)]
extern "C" fn pthread_setspecific(key: c_uint, value: *mut c_void) -> c_int {
    returned(|| {
        let (place, version) = find(key)?;
        let used = &ThreadState::get().values_used;
        used.set(used.get().max(key as usize + 1));
        place.set((version, value));
        Ok(())
    })
}
