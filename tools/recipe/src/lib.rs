//! Reads how an example or test system wants to be wired and run, so that the QEMU runner and the
//! simulator treat one file alike.
//!
//! The file is an ordinary system description. Comments, each on a line of its own, say the rest:
//!
//! | Comment | Meaning |
//! | --- | --- |
//! | `<!-- wire: region=locks adopt -->` | `wire --region locks --adopt`. XML forbids `--` here. `$BOARD` is the board, `$HERE` the file's folder, and `$BUILD` the one in which it is built. |
//! | `<!-- suites: futex locks -->` | The test suites that have cases in this system. |
//! | `<!-- needs: smp -->` | What it needs: `smp`, `one-core`, `icount`, `sel4` (no simulator), `debug`, `every-pd`, `kernel-timer` (budgets or domains), `device` (a timer other than the tick). |
//! | `<!-- prefers: icount -->` | As `needs: icount` on one core, but it runs without on several, and on x86 if it needs `kernel-timer`. |
//! | `<!-- runtime: own -->` | Its program has threads and a `main`, and does not use `pd`. The verdict is its exit status. |
//! | `<!-- linux: NAME -->` | `NAME.elf` is a Linux executable, which `build.sh` beside the file builds. |
//! | `<!-- prints: TEXT -->` | As a test, it fails unless some line of its output contains the text. |
//! | `<!-- never-prints: TEXT -->` | As a test, it fails if any line does. |
//! | `<!-- includes: zstd-sys/zstd/lib -->` | Folders of packages from crates.io, for its threaded C programs to include from. |
//! | `<!-- cflags: -O2 -->` | More options with which to compile those programs. |
//! | `<!-- time-limit: 300 -->` | Seconds that QEMU may take. |
//! | `<!-- repeat: 60 -->` to `<!-- end -->` | The lines between, 60 times, with `$N` counting from 0, `$NEXT` from 1, and `$CPU` cycling over four cores. |
//!
//! On one core, every `cpu` attribute is dropped, and so is the option `thread-cores`.

use std::path::{Path, PathBuf};
use std::{fs, io};

/// The cores that the SMP configurations boot with.
pub const SMP_CORES: usize = 4;

/// An example or test system.
pub struct Recipe {
    pub path: PathBuf,
    text: String,
}

impl Recipe {
    pub fn read(path: impl AsRef<Path>) -> io::Result<Self> {
        let path = path.as_ref().to_owned();
        let text = fs::read_to_string(&path).map_err(|error| {
            io::Error::new(error.kind(), format!("{}: {error}", path.display()))
        })?;
        Ok(Self { path, text: expand_repeats(&text) })
    }

    /// The words of every comment that starts with `key`.
    pub fn words<'a>(&'a self, key: &'a str) -> impl Iterator<Item = &'a str> {
        self.texts(key).flat_map(str::split_whitespace)
    }

    /// The rest of every comment that starts with `key`.
    pub fn texts<'a>(&'a self, key: &'a str) -> impl Iterator<Item = &'a str> {
        self.text.lines().filter_map(move |line| directive(line, key))
    }

    pub fn needs(&self, what: &str) -> bool {
        self.words("needs").any(|word| word == what)
    }

    /// The options for `microkit-futex wire`.
    pub fn wire_arguments(&self, board: &str) -> Vec<String> {
        self.words("wire").map(|word| format!("--{}", word.replace("$BOARD", board))).collect()
    }

    /// The system description for `cores` cores.
    pub fn system(&self, cores: usize) -> String {
        let mut system = self.text.clone();
        if cores == 1 {
            for cpu in 0..SMP_CORES {
                system = system.replace(&format!(" cpu=\"{cpu}\""), "");
            }
        }
        system
    }
}

fn expand_repeats(text: &str) -> String {
    let mut system = String::new();
    let mut lines = text.split_inclusive('\n');
    while let Some(line) = lines.next() {
        let Some(count) = directive(line, "repeat").and_then(|count| count.parse().ok()) else {
            system += line;
            continue;
        };
        let body: String =
            lines.by_ref().take_while(|line| line.trim() != "<!-- end -->").collect();
        for number in 0..count {
            system += &body
                .replace("$NEXT", &(number + 1).to_string())
                .replace("$N", &usize::to_string(&number))
                .replace("$CPU", &(number % SMP_CORES).to_string());
        }
    }
    system
}

fn directive<'a>(line: &'a str, key: &str) -> Option<&'a str> {
    let comment = line.trim().strip_prefix("<!--")?.strip_suffix("-->")?;
    Some(comment.trim().strip_prefix(key)?.strip_prefix(':')?.trim())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn recipe(text: &str) -> Recipe {
        Recipe { path: PathBuf::new(), text: expand_repeats(text) }
    }

    #[test]
    fn wire_comments_become_options() {
        let recipe = recipe("<!-- wire: region=a -->\n  <!-- wire: add-timer=$BOARD adopt -->\n");
        assert_eq!(recipe.wire_arguments("b"), ["--region=a", "--add-timer=b", "--adopt"]);
    }

    #[test]
    fn a_repeat_counts_and_one_core_has_no_cpu_attributes() {
        let recipe = recipe("a\n<!-- repeat: 2 -->\n<p n=\"$N\" cpu=\"$CPU\"/>\n<!-- end -->\nz\n");
        assert_eq!(recipe.system(4), "a\n<p n=\"0\" cpu=\"0\"/>\n<p n=\"1\" cpu=\"1\"/>\nz\n");
        assert_eq!(recipe.system(1), "a\n<p n=\"0\"/>\n<p n=\"1\"/>\nz\n");
    }
}
