//! The page that the members of a time-slice group share with each other and with the server.

use zerocopy::FromZeros;

use crate::atomic::AtomicU32;
use crate::{ClientId, PAGE_SIZE};

/// One member's flags.
///
/// To end a slice, the server clears `running` and sets `wanted`, and then reads `holds` and
/// `handed`. A member writes one of the latter pair and then reads one of the former. So at least one
/// side sees the other, and the server needs no atomic step that a member could make it retry.
#[derive(FromZeros)]
#[repr(C, align(64))]
pub struct Hint {
    /// How many sections the member is in that it would rather not be preempted in.
    pub holds: AtomicU32,
    /// Set by another member that has handed this one a lock, and as good as a hold.
    pub handed: AtomicU32,
    /// Set by the server while it is this member's slice, not counting an extension.
    pub running: AtomicU32,
    /// Set by the server during an extension: the member should yield as soon as it can.
    pub wanted: AtomicU32,
}

/// The flags of each member, by client number.
pub type Hints = [Hint; ClientId::TABLE];

const _: () = assert!(size_of::<Hints>() == PAGE_SIZE);
