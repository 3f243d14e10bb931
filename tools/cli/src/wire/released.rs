//! The first release's way to wire, which takes only [`Options`]. It remains for the programs that
//! call it, and is turned into [`Settings`] here, so that nothing else in `wire` has two forms.

use std::path::Path;

use super::{Error, Options, SdkBoard, Settings, Wired, wire_file_with, wire_with};

/// [`wire_with`] for the settings that [`Options`] has.
///
/// # Errors
/// As for [`wire_with`].
pub fn wire(path: &Path, text: &[u8], options: &Options) -> Result<Wired, Error> {
    wire_with(path, text, &options.clone().into())
}

/// [`wire_file_with`] for the settings that [`Options`] has.
///
/// # Errors
/// As for [`wire_file_with`].
pub fn wire_file(input: &Path, output: &Path, options: Options) -> Result<String, Error> {
    wire_file_with(input, output, options.into())
}

impl From<Options> for Settings {
    fn from(options: Options) -> Self {
        Self { options, ..Self::default() }
    }
}

/// Empties the two fields that can name only the QEMU boards, into those that can name any.
pub fn move_boards(Settings { options, boards, threads, .. }: &mut Settings) {
    boards.timer = boards.timer.or(options.add_timer.take().map(SdkBoard::from));
    boards.console = boards.console.or(threads.console.take().map(SdkBoard::from));
}
