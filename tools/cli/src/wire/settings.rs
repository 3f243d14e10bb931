//! Every option of the command.

use clap::Parser;

use super::{BoardOptions, CallOptions, LendingOptions, Options, ThreadOptions};

/// How to wire a system, with every option that the command takes but `-o`.
///
/// A program may name each field of [`Options`], so that struct cannot grow. This one can: parse it,
/// or start from [`Default`] or from an `Options` and set its fields.
#[derive(Clone, Debug, Default, Parser)]
#[command(name = "wire")]
// `boards` takes over these two options, since their fields here can hold only the QEMU boards.
#[command(mut_arg("add_timer", |it| it.long("add-qemu-timer").hide(true)))]
#[command(mut_arg("console", |it| it.long("qemu-console").hide(true)))]
#[non_exhaustive]
pub struct Settings {
    /// The regions, the clients, the server and the timer.
    #[command(flatten)]
    pub options: Options,
    /// Inheritance through protected calls.
    #[command(flatten)]
    pub calls: CallOptions,
    /// Lending time.
    #[command(flatten)]
    pub lending: LendingOptions,
    /// Give each group of clients that share nothing with the rest a server of its own
    #[arg(long)]
    pub split: bool,
    /// Threaded programs.
    #[command(flatten)]
    pub threads: ThreadOptions,
    /// The timer and the console.
    #[command(flatten)]
    pub boards: BoardOptions,
}

impl Settings {
    /// Whether the servers have a timer, the user's or ours. The board options must have been settled.
    pub(super) fn has_timer(&self) -> bool {
        self.options.timer.is_some() || self.boards.timer.is_some()
    }
}
