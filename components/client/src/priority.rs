//! This PD's priority.

use core::cell::Cell;

use microkit_futex_abi::request::Figure;
use microkit_futex_abi::{Error, Op, Place, Request};

use crate::connection::Connection;
use crate::diagnostics::query;
use crate::local::{Fresh, Local};

/// The server knows one base priority: the highest of the PD's own and its ceilings.
struct Ceilings {
    own: Cell<Option<u8>>,
    /// How many locks of each ceiling the PD holds, since it may release them in any order.
    held: [Cell<u8>; 256],
}

impl Fresh for Ceilings {
    const FRESH: Self = Self { own: Cell::new(None), held: [const { Cell::new(0) }; 256] };
}

static CEILINGS: Local<Ceilings> = Local::new();

impl Ceilings {
    fn own(&self) -> u8 {
        let own = self.own.get().unwrap_or_else(|| figure(Figure::BasePriority));
        self.own.set(Some(own));
        own
    }

    fn highest(&self) -> u8 {
        self.held.iter().rposition(|count| count.get() > 0).unwrap_or(0) as u8
    }
}

fn figure(figure: Figure) -> u8 {
    // A query that names no word cannot fail.
    query(figure, Place::default()).unwrap_or(0) as u8
}

fn request_base(priority: u8) -> Result<(), Error> {
    let request = Request { count: priority.into(), ..Request::new(Op::SetPriority) };
    Connection::get().ask(&request).result().map(drop)
}

/// The priority that this PD has apart from ceilings and inheritance.
pub fn base() -> u8 {
    CEILINGS.get().own()
}

/// The priority that this PD has now, ceilings and inheritance included.
pub fn effective() -> u8 {
    figure(Figure::EffectivePriority)
}

/// Sets the base priority. Ceilings and inheritance still hold above it.
///
/// # Errors
/// [`Error::NotPermitted`] above the limit set by `wire --priority-limit`, or if the PD withholds
/// its TCB.
pub fn set_base(priority: u8) -> Result<(), Error> {
    let ceilings = CEILINGS.get();
    request_base(priority.max(ceilings.highest()))?;
    ceilings.own.set(Some(priority));
    Ok(())
}

pub(crate) fn enter_ceiling(ceiling: u8) -> Result<(), Error> {
    let ceilings = CEILINGS.get();
    let count = &ceilings.held[usize::from(ceiling)];
    let raised = count.get().checked_add(1).ok_or(Error::Overflow)?;
    if ceilings.own() > ceiling {
        return Err(Error::NotPermitted);
    }
    if ceiling > ceilings.own().max(ceilings.highest()) {
        request_base(ceiling)?;
    }
    count.set(raised);
    Ok(())
}

pub(crate) fn leave_ceiling(ceiling: u8) {
    let ceilings = CEILINGS.get();
    let count = &ceilings.held[usize::from(ceiling)];
    count.set(count.get().saturating_sub(1));
    let priority = ceilings.own().max(ceilings.highest());
    if priority < ceiling {
        // The server allowed the ceiling, so it allows anything below it.
        let _ = request_base(priority);
    }
}
