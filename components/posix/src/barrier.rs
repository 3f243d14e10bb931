//! Barriers.

use core::ffi::{c_int, c_uint};
use core::mem::MaybeUninit;

use microkit_futex::sync::RawBarrier;
use microkit_futex::{Error, Timeout};

use crate::attributes::{lifetime, setting, sharing};
use crate::errno::{EAGAIN, EBUSY, EINVAL, require, returned};
use crate::fits;

const SERIAL_THREAD: c_int = -1;

#[derive(Default)]
#[repr(C)]
struct Attributes {
    sharing: u8,
}

#[repr(C)]
struct Barrier {
    word: RawBarrier,
    parties: u8,
}

fits!(Attributes, [u32; 2]);
fits!(Barrier, [u32; 2]);

lifetime!(Attributes: pthread_barrierattr_init, pthread_barrierattr_destroy);
setting!(Attributes, sharing: c_int, pthread_barrierattr_getpshared, pthread_barrierattr_setpshared,
    sharing);

#[unsafe(no_mangle)]
extern "C" fn pthread_barrier_init(
    barrier: &mut MaybeUninit<Barrier>,
    _: Option<&Attributes>,
    count: c_uint,
) -> c_int {
    returned(|| {
        require(count != 0, EINVAL)?;
        let parties = count.try_into().map_err(|_| EAGAIN)?;
        barrier.write(Barrier { word: RawBarrier::default(), parties });
        Ok(())
    })
}

#[unsafe(no_mangle)]
extern "C" fn pthread_barrier_destroy(barrier: Option<&Barrier>) -> c_int {
    returned(|| match barrier.ok_or(EINVAL)?.word.retire() {
        Err(Error::Busy) => Err(EBUSY),
        result => Ok(result?),
    })
}

#[unsafe(no_mangle)]
extern "C" fn pthread_barrier_wait(barrier: &Barrier) -> c_int {
    match barrier.word.wait(barrier.parties, Timeout::NEVER) {
        Ok(passed) if passed.is_leader() => SERIAL_THREAD,
        outcome => returned(|| Ok(outcome.map(drop)?)),
    }
}
