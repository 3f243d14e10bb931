//! The labels of sDDF's timer protocol, whose calls carry one word each way.

/// Returns the nanoseconds since boot.
pub const GET_TIME: u64 = 0;
/// Replaces the caller's one timeout. Its channel is notified once that many nanoseconds have passed.
pub const SET_TIMEOUT: u64 = 1;
