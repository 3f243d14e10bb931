//! The two halves in which [`Operation`] was first released. They remain for the programs that name them.

#![allow(missing_docs, reason = "each variant is the `Operation` of the same name")]

use zerocopy::TryFromBytes;

#[cfg(doc)]
use crate::Operation;
use crate::Request;

/// The first seventeen [`Operation`]s. A program may match them exhaustively, so none is ever added.
#[derive(Clone, Copy, Debug, PartialEq, Eq, TryFromBytes)]
#[repr(u8)]
pub enum Op {
    Wait = 1,
    WaitAny,
    Wake,
    Requeue,
    Lock,
    Unlock,
    Cancel,
    Now,
    Sleep,
    SetPriority,
    Exit,
    Join,
    Stop,
    Revive,
    Query,
    PrintTrace,
    Yield,
}

/// The next eight [`Operation`]s.
#[derive(Clone, Copy, Debug, PartialEq, Eq, TryFromBytes)]
#[repr(u8)]
#[non_exhaustive]
pub enum ExtraOp {
    Call = 32,
    Acquire,
    Post,
    WaitUnlessOutranked,
    Outranks,
    SetCeiling,
    SetPriorityOf,
    Interrupt,
}

impl Request {
    /// [`of`](Self::of) for an [`Op`].
    #[inline]
    pub fn new(op: Op) -> Self {
        Self { op: op as u8, ..Self::default() }
    }

    /// The [`operation`](Self::operation), if it is an [`Op`].
    #[inline]
    pub fn op(&self) -> Option<Op> {
        zerocopy::try_transmute!(self.op).ok()
    }

    /// [`of`](Self::of) for an [`ExtraOp`].
    #[inline]
    pub fn extra(op: ExtraOp) -> Self {
        Self { op: op as u8, ..Self::default() }
    }

    /// The [`operation`](Self::operation), if it is an [`ExtraOp`].
    #[inline]
    pub fn extra_op(&self) -> Option<ExtraOp> {
        zerocopy::try_transmute!(self.op).ok()
    }
}
