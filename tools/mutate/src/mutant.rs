//! The mutants, as cargo-mutants lists them.

use std::ops::Range;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};
use serde_json::Value;

/// One change to one file.
pub struct Mutant {
    /// `FILE:LINE:COLUMN: WHAT`.
    pub name: String,
    pub file: PathBuf,
    /// The bytes that it replaces, and what with.
    pub span: Range<usize>,
    pub replacement: String,
    /// The function that it is in, from its attributes to its last brace. A constant has none.
    pub function: Option<Range<usize>>,
}

impl Mutant {
    /// The mutants of `package`. `options` are for cargo-mutants.
    pub fn list(root: &Path, package: &str, options: &[String]) -> Result<Vec<Self>> {
        let output = Command::new("cargo")
            .args(["mutants", "--list", "--json", "--package", package])
            .args(options)
            .current_dir(root)
            .stderr(Stdio::inherit())
            .output()?;
        ensure!(output.status.success(), "cargo-mutants failed");
        let list: Vec<Value> = serde_json::from_slice(&output.stdout)?;
        let read = |it| Self::read(root, it).with_context(|| format!("cannot read this: {it}"));
        list.iter().map(read).collect()
    }

    fn read(root: &Path, entry: &Value) -> Option<Self> {
        let file = PathBuf::from(entry["file"].as_str()?);
        let text = std::fs::read_to_string(root.join(&file)).ok()?;
        let bytes =
            |span: &Value| Some(offset(&text, &span["start"])?..offset(&text, &span["end"])?);
        Some(Self {
            name: entry["name"].as_str()?.to_owned(),
            span: bytes(&entry["span"])?,
            replacement: entry["replacement"].as_str()?.to_owned(),
            function: bytes(&entry["function"]["span"]),
            file,
        })
    }

    /// The bytes `part` of its file's `text`, with the change made.
    pub fn apply(&self, text: &str, part: Range<usize>) -> String {
        [&text[part.start..self.span.start], &self.replacement, &text[self.span.end..part.end]]
            .concat()
    }

    /// Its name without the line and column, which outlasts an edit.
    pub fn lasting_name(&self) -> String {
        let what = self.name.split_once(": ").map_or(&*self.name, |(_, what)| what);
        format!("{}: {what}", self.file.display())
    }
}

/// cargo-mutants counts lines and characters from one.
fn offset(text: &str, position: &Value) -> Option<usize> {
    let [line, column] =
        ["line", "column"].map(|key| position[key].as_u64().map(|it| it as usize - 1));
    let start: usize = text.split_inclusive('\n').take(line?).map(str::len).sum();
    Some(start + text[start..].chars().take(column?).map(char::len_utf8).sum::<usize>())
}
