//! Adds the futex server to a Microkit system description.
//!
//! The bytes are decoded (`source`) and read (`system`). Every decision is then taken, and every
//! mistake found, in a `plan` for each of the `servers`. Only whole plans are turned into XML (`elements`, `edit`), into the
//! prefilled regions (`blobs`) and into a `summary`. A system with `threads` is first expanded into
//! one that has a PD for each.

mod addresses;
mod blobs;
mod boards;
mod call_summary;
mod calls;
mod clients;
mod counter;
mod edit;
mod elements;
mod error;
mod extension;
mod files;
mod groups;
mod heartbeats;
mod images;
mod lending;
mod lending_summary;
mod options;
mod patterns;
mod plan;
mod regions;
mod released;
mod reschedulers;
mod roster;
mod server_pd;
mod servers;
mod settings;
pub(crate) mod source;
mod summary;
mod system;
mod threads;
mod timer;
mod xml;

use std::path::Path;

#[doc(inline)]
pub use crate::board::{Board, SdkBoard};
pub use boards::BoardOptions;
pub use error::Error;
pub use files::wire_file_with;
pub use options::{Budget, CallOptions, LendingOptions, Options, Pattern, TimeSlice};
pub use released::{wire, wire_file};
pub use settings::Settings;
pub use source::{MAX_DEPTH, MAX_FILE_SIZE};
pub use threads::{LaunchOptions, ThreadOptions};

/// A system with the futex server in it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Wired {
    /// The new system description.
    pub system: String,
    /// The files that it names, each with its path in the output folder.
    pub files: Vec<(String, Vec<u8>)>,
    /// What was added and why, for the user to read.
    pub summary: String,
}

/// Wires the system description `text`. Nothing is written.
///
/// `path` names the generated files and appears in messages. Program images are read from the
/// search paths and the working directory, if they are there.
///
/// # Errors
/// The first mistake in the description or the options.
pub fn wire_with(path: &Path, text: &[u8], settings: &Settings) -> Result<Wired, Error> {
    let stem = path.file_stem().unwrap_or_default().to_string_lossy();
    wire_into(&format!("{stem}.futex"), text, settings).map_err(|error| error.in_file(path))
}

fn wire_into(folder: &str, bytes: &[u8], settings: &Settings) -> Result<Wired, Error> {
    let text = source::decode(bytes)?;
    let document = source::parse(&text)?;
    let system = system::System::read(&document, &settings.options.search_paths)?;
    let settings = &boards::settle(&system, settings)?;
    let Some(threads) = threads::Threads::new(&system, settings, folder)? else {
        return outputs(&servers::plan_all(&system, settings)?, folder);
    };
    let expanded = threads.expand(&system);
    wire_expanded(folder, &expanded, &threads.settings(settings), &threads)
        .map_err(|error| threads.relocate(error, &expanded, &text))
}

fn wire_expanded(
    folder: &str,
    text: &str,
    settings: &Settings,
    threads: &threads::Threads,
) -> Result<Wired, Error> {
    let document = source::parse(text)?;
    let mut system = system::System::read(&document, &settings.options.search_paths)?;
    threads.complete(&mut system);
    let plans = servers::plan_all(&system, settings)?;
    let mut wired = outputs(&plans, folder)?;
    wired.system = threads.with_mailboxes(&wired.system)?;
    wired.files.extend(threads.files(&plans));
    wired.summary.insert_str(0, &threads.summary());
    Ok(wired)
}

fn outputs(plans: &[plan::Plan], folder: &str) -> Result<Wired, Error> {
    let files = plans.iter().map(|plan| blobs::files(plan, folder));
    Ok(Wired {
        system: elements::wired_system(plans, folder),
        files: files.collect::<Result<Vec<_>, _>>()?.concat(),
        summary: plans.iter().map(summary::summary).collect::<Vec<_>>().join("\n"),
    })
}
