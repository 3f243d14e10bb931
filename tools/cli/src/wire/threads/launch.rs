//! What a program starts with: its arguments and environment and, for a Linux executable, its files.

use std::collections::BTreeMap;
use std::ffi::{OsStr, OsString};
use std::hash::{BuildHasher, RandomState};
use std::os::unix::ffi::OsStrExt;
use std::path::{Component, Path, PathBuf};
use std::time::{Duration, SystemTime};
use std::{env, fs, io};

use clap::Args;
use clap::builder::{OsStringValueParser, TypedValueParser};
use microkit_futex_abi::linux::{File, Launch, Span};
use zerocopy::{Immutable, IntoBytes};

use super::program::last_match;
use crate::linux::Rewritten;
use crate::wire::system::Pd;
use crate::wire::{Error, Pattern};

/// Files are part of the boot image, and no board's loader has room for more.
const MAX_SIZE: u64 = 1 << 30;

/// What threaded programs are started with.
#[derive(Clone, Debug, Default, Args)]
#[non_exhaustive]
pub struct LaunchOptions {
    /// Give a program one more argument
    #[arg(long = "arg", value_name = "PD:TEXT", value_parser = for_pd::<OsString>())]
    pub arguments: Vec<(Pattern, OsString)>,
    /// The name that a program is told it has [default: the path of its image]
    #[arg(long = "arg0", value_name = "PD:TEXT", value_parser = for_pd::<OsString>())]
    pub names: Vec<(Pattern, OsString)>,
    /// Set a variable in a program's environment. Without a value, it has that of this command
    #[arg(long = "env", value_name = "PD:NAME[=VALUE]", value_parser = for_pd::<OsString>())]
    pub environment: Vec<(Pattern, OsString)>,
    /// What a Linux executable reads from its standard input [default: nothing]
    #[arg(long = "stdin", value_name = "PD:FILE", value_parser = for_pd::<PathBuf>())]
    pub inputs: Vec<(Pattern, PathBuf)>,
    /// Let a Linux executable read a copy of this file, or of every file below this folder
    #[arg(long = "file", value_name = "PD:PATH", value_parser = for_pd::<PathBuf>())]
    pub files: Vec<(Pattern, PathBuf)>,
}

/// The text may have colons, so the PD's name ends at the first.
fn for_pd<T: From<OsString> + Clone + Send + Sync + 'static>()
-> impl TypedValueParser<Value = (Pattern, T)> {
    OsStringValueParser::new().try_map(|text| {
        let mut parts = text.as_bytes().splitn(2, |&byte| byte == b':').map(OsStr::from_bytes);
        let parts = parts.next().and_then(OsStr::to_str).zip(parts.next());
        let (pd, value) = parts.ok_or("write the PD and a colon first, as in app:value")?;
        Ok::<_, &str>((pd.into(), value.to_owned().into()))
    })
}

/// The read-only memory that a program's [`Launch`] points to.
pub struct Blob {
    pub address: u64,
    pub bytes: Vec<u8>,
}

impl Blob {
    fn add<T: IntoBytes + Immutable>(&mut self, items: &[T]) -> Span {
        self.bytes.resize(self.bytes.len().next_multiple_of(8), 0);
        let address = self.address + self.bytes.len() as u64;
        self.bytes.extend(items.as_bytes());
        Span { address, count: items.len() as u64 }
    }

    fn add_strings(&mut self, strings: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Span {
        let ended = strings.into_iter().map(|it| [it.as_ref().as_bytes(), &[0]].concat());
        self.add(&ended.collect::<Vec<_>>().concat())
    }

    fn add_file(&mut self, path: &Path) -> io::Result<Span> {
        use io::Read;
        let room = MAX_SIZE.saturating_sub(self.bytes.len() as u64);
        let mut contents = Vec::new();
        match fs::File::open(path)?.take(room + 1).read_to_end(&mut contents)? as u64 > room {
            true => Err(io::Error::other("the program's files come to over 1 GiB")),
            false => Ok(self.add(&contents)),
        }
    }
}

impl LaunchOptions {
    /// Each option that was given, with the PDs that it names.
    pub(super) fn patterns(&self) -> impl Iterator<Item = (&'static str, &Pattern)> {
        fn named<'a, T>(
            option: &'static str,
            values: &'a [(Pattern, T)],
        ) -> impl Iterator<Item = (&'static str, &'a Pattern)> {
            values.iter().map(move |(pattern, _)| (option, pattern))
        }
        (named("--stdin", &self.inputs).chain(named("--file", &self.files)))
            .chain(named("--arg", &self.arguments))
            .chain(named("--env", &self.environment))
            .chain(named("--arg0", &self.names))
    }

    /// What a native program gets.
    pub(super) fn arguments(&self, pd: &Pd, path: &str, blob: &mut Blob) -> Launch {
        let name = last_match(&self.names, pd).map_or(path.as_ref(), OsString::as_os_str);
        let arguments = all_for(&self.arguments, pd).map(OsString::as_os_str);
        Launch {
            arguments: blob.add_strings([name].into_iter().chain(arguments)),
            environment: blob.add_strings(self.variables(pd)),
            ..Launch::default()
        }
    }

    /// Each as `NAME=VALUE`. Of two with one name, the later counts.
    fn variables(&self, pd: &Pd) -> impl Iterator<Item = OsString> {
        let mut variables = BTreeMap::new();
        for setting in all_for(&self.environment, pd) {
            let mut parts = setting.as_bytes().splitn(2, |&it| it == b'=').map(OsStr::from_bytes);
            let name = parts.next().unwrap_or_default();
            let value = parts.next().map(OsStr::to_owned).or_else(|| env::var_os(name));
            variables.insert(name, value.map(|value| [name, &value].join(OsStr::new("="))));
        }
        variables.into_values().flatten()
    }

    pub(super) fn launch(
        &self,
        pd: &Pd,
        path: &str,
        file: &[u8],
        executable: &Rewritten,
        blob: &mut Blob,
    ) -> Result<Launch, Error> {
        let unreadable = |option: &str, path: &Path, error: io::Error| {
            let cause = format!("{option}: cannot read {}: {error}", path.display());
            pd.error(cause, "name a file that exists, from the working directory")
        };
        let directory = env::current_dir().map_err(|it| unreadable("--file", ".".as_ref(), it))?;
        let mut paths = BTreeMap::new();
        for path in all_for(&self.files, pd) {
            list_files(path, &mut Vec::new(), &mut |file| {
                paths.insert(normal(&directory.join(file)), file.to_owned());
            })
            .map_err(|error| unreadable("--file", path, error))?;
        }
        let mut files = Vec::new();
        for (name, path) in &paths {
            let contents = blob.add_file(path).map_err(|it| unreadable("--file", path, it))?;
            files.push(File { path: blob.add(name.as_os_str().as_bytes()), contents });
        }
        // Rust's `std` reads its own file to name the frames of a backtrace.
        let wants_backtraces = |it: OsString| {
            it.as_bytes().starts_with(b"RUST_BACKTRACE=") && it != "RUST_BACKTRACE=0"
        };
        if self.variables(pd).any(wants_backtraces) {
            files.push(File { path: blob.add(b"/proc/self/exe"), contents: blob.add(file) });
        }
        let input = match last_match(&self.inputs, pd) {
            Some(path) => blob.add_file(path).map_err(|it| unreadable("--stdin", path, it))?,
            None => blob.add(b""),
        };
        let (boot_time, seed) = time_and_seed();
        Ok(Launch {
            entry: executable.entry,
            bias: executable.bias,
            program_headers: executable.program_headers,
            input,
            directory: blob.add(directory.as_os_str().as_bytes()),
            files: blob.add(&files),
            sites: blob.add(&executable.sites),
            traps: blob.add(&executable.traps),
            boot_time: boot_time.as_nanos() as u64,
            seed,
            ..self.arguments(pd, path, blob)
        })
    }
}

fn all_for<'a, T>(values: &'a [(Pattern, T)], pd: &Pd) -> impl Iterator<Item = &'a T> {
    values.iter().filter(|(pattern, _)| pattern.matches(pd.name)).map(|(_, value)| value)
}

/// Follows links, except one that leads back to a folder among `parents`. Below a folder, it passes
/// over sockets, devices and links that lead nowhere.
fn list_files(
    path: &Path,
    parents: &mut Vec<PathBuf>,
    add: &mut impl FnMut(&Path),
) -> io::Result<()> {
    if !path.is_dir() {
        (parents.is_empty() || path.is_file()).then(|| add(path));
        return Ok(());
    }
    let folder = path.canonicalize()?;
    if !parents.contains(&folder) {
        parents.push(folder);
        path.read_dir()?.try_for_each(|entry| list_files(&entry?.path(), parents, add))?;
        parents.pop();
    }
    Ok(())
}

/// An absolute path without `..`. The layer knows of no links, so it too goes by the names alone.
fn normal(path: &Path) -> PathBuf {
    let mut normal = PathBuf::new();
    for component in path.components() {
        match component {
            Component::ParentDir => _ = normal.pop(),
            _ => normal.push(component),
        }
    }
    normal
}

/// A build that must be reproducible sets `SOURCE_DATE_EPOCH`, and then gets a seed of zeros too.
fn time_and_seed() -> (Duration, [u8; 32]) {
    if let Some(seconds) = env::var("SOURCE_DATE_EPOCH").ok().and_then(|it| it.parse().ok()) {
        return (Duration::from_secs(seconds), [0; 32]);
    }
    let random = RandomState::new();
    let seed = zerocopy::transmute!([0, 1, 2, 3].map(|it| random.hash_one(it)));
    (SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default(), seed)
}
