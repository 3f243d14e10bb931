//! Turns the server's trace, as a serial log holds it, into reports.
//!
//! The trace's `lines` are picked out of the log and read as `record`s. Those make a `history` of
//! waits and priorities, which is shown as `json`, as an `svg` timeline and in a `summary`.
//! A threaded program's own names come from `symbols`.

mod clock;
mod files;
mod history;
mod json;
mod lines;
mod names;
mod record;
mod summary;
mod svg;
mod symbols;

use std::fmt;

pub use files::convert_file;
pub(crate) use lines::MARKER;
pub(crate) use names::printable;
pub use names::{Name, Options};
pub(crate) use symbols::{thread_name_line, word_name_line, words_waited_on};

/// What a trace shows, in three forms.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Reports {
    /// Trace Event JSON, which Perfetto opens.
    pub json: String,
    /// A timeline of waits and boosts.
    pub svg: String,
    /// Contention for each word, boosts for each PD, and what was wrong with the log.
    pub summary: String,
}

/// Why there are no reports, and what to do about it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Error(String);

impl fmt::Display for Error {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "error: {}", self.0)
    }
}

impl std::error::Error for Error {}

/// Reads the trace in `log`, which may hold any bytes. No file is read or written.
///
/// # Errors
/// If the log has no whole line of a trace of this version.
pub fn convert(log: &[u8], options: &Options) -> Result<Reports, Error> {
    let (mut records, mut options) = (lines::records(log)?, options.clone());
    symbols::apply(log, &mut records, &mut options);
    let history = history::History::new(&records, &options);
    Ok(Reports {
        json: json::json(&history),
        svg: svg::timeline(&history),
        summary: summary::summary(&history),
    })
}
