//! libmicrokit's entry points.

use core::mem::MaybeUninit;

use microkit_futex_turnstile::State;

/// Never returns: the server's own loop finds each signalled channel in one step, where libmicrokit's
/// shifts through all the bits below it.
#[unsafe(no_mangle)]
extern "C" fn init() {
    static mut STATE: MaybeUninit<State> = MaybeUninit::zeroed();
    let state = (&raw mut STATE).cast::<State>();
    // SAFETY: `init` runs once, so this is the only reference; and a `State` is valid when zeroed.
    crate::serve(unsafe { &mut *state })
}

/// libmicrokit's loop needs the symbol, though the loop never runs.
#[unsafe(no_mangle)]
extern "C" fn notified(_channel: u32) {}

/// Nothing in the server panics, and the linker holds it to that: if a path to this handler survives
/// optimisation, the symbol is undefined and there is no image.
#[panic_handler]
fn panic(_: &core::panic::PanicInfo) -> ! {
    unsafe extern "C" {
        safe fn the_futex_server_must_not_be_able_to_panic() -> !;
    }
    the_futex_server_must_not_be_able_to_panic()
}
