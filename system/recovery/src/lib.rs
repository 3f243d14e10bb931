//! A teller crashes halfway through a transfer, holding the lock. An auditor gets the lock marked
//! owner-died, repairs the accounts, and restarts the teller.

#![no_std]

use microkit_futex::atomic::{AtomicU32, Ordering::Relaxed};
use microkit_futex::{
    Ending, LockError, Mutex, MutexGuard, Peer, Semaphore, diagnostics, exit, region, shared,
    supervisor,
};
use pd::{Program, println};

/// What the two accounts hold between them whenever the lock is free.
const TOTAL: u32 = 1000;
const TRANSFER: u32 = 300;

shared! {
    struct Bank {
        accounts: Mutex<[u32; 2]>,
        transfers_begun: Semaphore,
        tellers_lives: AtomicU32,
    }
}

struct Teller;

impl Program for Teller {
    fn init() -> Self {
        let bank = region::<Bank>("bank").unwrap();
        let life = bank.tellers_lives.fetch_add(1, Relaxed) + 1;

        let mut accounts = bank.accounts.lock().unwrap();
        if life == 1 {
            *accounts = [TOTAL, 0];
        }
        println!("teller:  life {life}, moving {TRANSFER} between the accounts {accounts:?}");
        accounts[0] -= TRANSFER;
        bank.transfers_begun.release(1).unwrap();
        if life == 1 {
            pd::crash();
        }
        accounts[1] += TRANSFER;
        drop(accounts);
        exit(0)
    }
}

struct Auditor;

impl Program for Auditor {
    fn init() -> Self {
        let bank = region::<Bank>("bank").unwrap();
        let teller = Peer::named("teller").unwrap();

        bank.transfers_begun.acquire().unwrap();
        let Err(LockError::OwnerDied(mut accounts)) = bank.accounts.lock() else {
            panic!("the lock did not say that its owner died");
        };
        println!("auditor: the lock's owner died, and left {accounts:?}");
        assert_eq!(*accounts, [TOTAL - TRANSFER, 0], "the crash did no damage");
        accounts[0] = TOTAL - accounts[1];
        MutexGuard::mark_consistent(&accounts);
        println!("auditor: repaired them to {accounts:?}");
        drop(accounts);

        assert!(matches!(teller.join(), Ok(Ending::Faulted(_))));
        println!("auditor: restarting the teller");
        // SAFETY: the teller is linked with libmicrokit.
        unsafe { supervisor::restart(teller, supervisor::LIBMICROKIT_ENTRY) }.unwrap();

        assert_eq!(teller.join(), Ok(Ending::Exited(0)));
        let accounts = *bank.accounts.lock().unwrap();
        println!("auditor: the teller exited, and left {accounts:?}");
        assert_eq!(accounts, [TOTAL - TRANSFER, TRANSFER]);

        diagnostics::print_trace();
        println!("ok examples::recovery");
        pd::pass();
        Self
    }
}

pd::programs! { teller: Teller, auditor: Auditor }
