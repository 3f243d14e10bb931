//! Finds, reads and writes files.

use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use super::{Error, MAX_FILE_SIZE, Settings, Wired, wire_with};

/// Looks for a file as the Microkit tool does: in each search path, then in the working directory.
pub(super) fn find(name: &str, search_paths: &[PathBuf]) -> Option<PathBuf> {
    let candidates = search_paths.iter().map(|folder| folder.join(name));
    candidates.chain([name.into()]).find(|path| path.is_file())
}

/// Wires the file `input` into the folder `output`, which is also searched for images, and returns
/// a report for the user.
///
/// # Errors
/// A mistake in the description or the options, which leaves `output` untouched, or a failure to
/// read or write.
pub fn wire_file_with(
    input: &Path,
    output: &Path,
    mut settings: Settings,
) -> Result<String, Error> {
    let text = read(input).map_err(|error| {
        Error::new(None, format!("cannot read it: {error}"), "name a system description")
            .in_file(input)
    })?;
    settings.options.search_paths.push(output.to_owned());
    let wired = wire_with(input, &text, &settings)?;

    let name = Path::new(input.file_name().unwrap_or_default());
    let target = output.join(name);
    let refuse = |cause: &str| Error::new(None, cause, "give -o another folder").in_file(&target);
    let saving = |error| refuse(&format!("cannot write it: {error}"));
    let is_new = !output.exists();
    // First, since a path through a missing folder and `..` has no canonical form.
    fs::create_dir_all(output).map_err(saving)?;
    if target.canonicalize().is_ok_and(|target| input.canonicalize().is_ok_and(|it| it == target)) {
        return Err(refuse("the output would overwrite the input"));
    }
    if let Err(error) = save(&wired, output, name) {
        if is_new {
            let _ = fs::remove_dir(output);
        }
        return Err(saving(error));
    }
    let (summary, target, output) = (wired.summary, target.display(), output.display());
    Ok(format!("{summary}Wrote {target}. Give the Microkit tool --search-path {output}\n"))
}

/// Stops just past the limit, so that an endless file is refused too.
fn read(path: &Path) -> io::Result<Vec<u8>> {
    let mut text = Vec::new();
    File::open(path)?.take(MAX_FILE_SIZE as u64 + 1).read_to_end(&mut text)?;
    Ok(text)
}

/// Writes everything aside and then renames it, the description last. A full disk leaves the old
/// output whole, and `make` never sees a description that is newer than its files.
fn save(wired: &Wired, output: &Path, name: &Path) -> io::Result<()> {
    let files = wired.files.iter().map(|(path, bytes)| (Path::new(path), &bytes[..]));
    let staging = tempfile::tempdir_in(output)?;
    let mut moves = Vec::new();
    for (number, (path, bytes)) in files.chain([(name, wired.system.as_bytes())]).enumerate() {
        let (staged, target) = (staging.path().join(number.to_string()), output.join(path));
        if target.is_dir() {
            return Err(io::Error::other(format!("{} is a folder", target.display())));
        }
        fs::write(&staged, bytes)?;
        moves.push((staged, target));
    }
    for (staged, target) in moves {
        fs::create_dir_all(target.parent().unwrap_or(output))?;
        fs::rename(staged, target)?;
    }
    Ok(())
}
