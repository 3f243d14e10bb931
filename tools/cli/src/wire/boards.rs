//! The options that name a board, and how they are held against the board that is being built for.

use clap::Args;
use microkit_futex_abi::serial::{MODELS, Model};

use super::plan::SERVER_IMAGE;
use super::system::System;
use super::{Error, Settings, files, heartbeats, released};
use crate::board::SdkBoard;
use crate::build::Stamp;

/// The timer and the console of any board of the SDK.
///
/// The command line fills these in. [`Options::add_timer`](super::Options::add_timer) and
/// [`ThreadOptions::console`](super::ThreadOptions::console) can name only the QEMU boards, and count
/// where these are unset.
#[derive(Clone, Debug, Default, Args)]
#[command(next_help_heading = "Boards")]
#[non_exhaustive]
pub struct BoardOptions {
    /// Add a timer for this board of the SDK
    #[arg(id = "timer_board", long = "add-timer", value_name = "BOARD", conflicts_with = "timer")]
    pub timer: Option<SdkBoard>,
    /// Add a timer that needs no device, and is late by at most this [default where the board has no
    /// device that we drive: 500]
    #[arg(long, value_name = "MICROSECONDS", value_parser = Self::parse_tick, conflicts_with = "timer")]
    pub tick: Option<u32>,
    /// With --timer: take the time from the counter of this board's CPU, as --add-timer does
    #[arg(long, value_name = "BOARD", requires = "timer", hide_possible_values = true)]
    pub counter_clock: Option<SdkBoard>,
    /// Have each reading of the clock go to the timer, for a machine whose cores' counters disagree
    #[arg(long, conflicts_with = "counter_clock")]
    pub timer_clock: bool,
    /// Have threaded programs print on this board's serial port [default: the debug console]
    #[arg(id = "console_board", long = "console", value_name = "BOARD", requires = "threads")]
    #[arg(hide_possible_values = true)]
    pub console: Option<SdkBoard>,
    /// Have them print on another port: one of this kind, at the start of your memory region
    #[arg(long, value_name = "KIND:REGION", value_parser = port, requires = "threads")]
    pub console_port: Option<(u8, String)>,
    /// Let keys on the console ask for a dump of the threads: Ctrl-T, or Ctrl-C to end the program too
    #[arg(long, requires = "console_board")]
    pub console_keys: bool,
    /// Whether the program images show that the kernel never loses a reschedule.
    #[arg(skip)]
    pub(super) keeps_reschedules: bool,
    /// Whether `--heartbeat` was given, and dropped for that reason.
    #[arg(skip)]
    pub(super) dropped_heartbeats: bool,
}

/// The settings in the one form that the rest of `wire` reads.
///
/// `boards.timer` and `boards.console` then name the boards, and `boards.counter_clock` is set whenever
/// the clock is the counter.
pub fn settle(system: &System, users: &Settings) -> Result<Settings, Error> {
    let mut settings = users.clone();
    released::move_boards(&mut settings);
    let Settings { options, boards, .. } = &mut settings;

    let mut images: Vec<_> = system.pds.iter().map(|pd| pd.image).chain([SERVER_IMAGE]).collect();
    images.sort_unstable();
    images.dedup();
    let stamp = |image| {
        let path = files::find(image, &options.search_paths)?;
        Some((Stamp::read(&std::fs::read(&path).ok()?)?, path))
    };
    let stamps: Vec<_> = images.into_iter().filter_map(stamp).collect();
    let built_for = stamps.first().and_then(|(stamp, _)| SdkBoard::named(&stamp.board));

    if boards.tick.is_some() && boards.timer.is_none() {
        let cause = "--tick needs to know the board, and no program image tells";
        let unknown = || system.root.error(cause, "add --add-timer BOARD");
        boards.timer = Some(boards.console.or(built_for).ok_or_else(unknown)?);
    }
    for (option, board) in [
        ("--add-timer", boards.timer),
        ("--console", boards.console),
        ("--counter-clock", boards.counter_clock),
    ] {
        let Some(board) = board else { continue };
        let family = board.family().to_string();
        if let Some((Stamp { board: other, .. }, path)) =
            stamps.iter().find(|it| it.0.board != family)
        {
            return Err(system.root.error(
                format!("{option} names {board}, but {} is built for {other}", path.display()),
                format!("name the board that you build for, or build that image for {board}"),
            ));
        }
    }
    if let (Some(timer), Some(console)) = (boards.timer, boards.console)
        && timer.family() != console.family()
    {
        let cause = format!("--add-timer names {timer}, but --console names {console}");
        return Err(system.root.error(cause, "give both the board that you build for"));
    }
    boards.counter_clock = boards.counter_clock.or(boards.timer).filter(|_| !boards.timer_clock);

    boards.keeps_reschedules =
        !stamps.is_empty() && stamps.iter().all(|(stamp, _)| !heartbeats::are_needed(stamp));
    boards.dropped_heartbeats = boards.keeps_reschedules && options.heartbeat.take().is_some();
    Ok(settings)
}

impl BoardOptions {
    #[doc(hidden)]
    pub fn parse_tick(text: &str) -> Result<u32, String> {
        let range = super::timer::TICKS;
        let period = text.parse().ok().filter(|period| range.contains(period));
        period.ok_or(format!(
            "write a number of microseconds from {} to {}",
            range.start(),
            range.end()
        ))
    }
}

fn port(text: &str) -> Result<(u8, String), String> {
    let parsed = text
        .split_once(':')
        .and_then(|(kind, region)| Some((Model::number_of(kind)?, region.into())));
    parsed.ok_or_else(|| {
        let kinds: Vec<_> = MODELS.iter().map(|model| model.name).collect();
        format!("write a kind and a region, as in pl011:uart2; the kinds are {}", kinds.join(", "))
    })
}
