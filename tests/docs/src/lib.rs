//! Reads the manual for the tests of its links, options and examples.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;
use std::process::Command;

use pulldown_cmark::{CodeBlockKind, Event, Options, Parser, Tag, TagEnd};
use runner::root;

/// One Markdown file.
#[derive(Default)]
pub struct Page {
    /// Its path from the top of the repository.
    pub path: String,
    pub text: String,
    /// The destination of each link and image.
    pub links: Vec<String>,
    /// The anchor of each heading.
    pub anchors: BTreeSet<String>,
    /// The text of each span of code inside a sentence or a table.
    pub spans: Vec<String>,
    pub blocks: Vec<Block>,
}

/// A fenced block of code.
pub struct Block {
    /// What follows the opening fence, such as `rust`.
    pub language: String,
    /// The page's line on which the code starts.
    pub line: usize,
    pub code: String,
}

impl Page {
    /// The README, the map of the tests, and every page in `docs/`.
    pub fn all() -> Vec<Self> {
        let names = fs::read_dir(root().join("docs")).unwrap().map(|it| it.unwrap().file_name());
        let paths = names.map(|name| format!("docs/{}", name.display()));
        let paths = paths.chain(["README.md".into(), "tests/README.md".into()]);
        paths.filter(|path| path.ends_with(".md")).map(|path| Self::read(&path)).collect()
    }

    pub fn read(path: &str) -> Self {
        Self::parse(path, &fs::read_to_string(root().join(path)).unwrap())
    }

    fn parse(path: &str, text: &str) -> Self {
        let mut page = Self { path: path.into(), text: text.into(), ..Self::default() };
        // The text since the last heading or block began.
        let mut inside = String::new();
        for (event, range) in Parser::new_ext(text, Options::ENABLE_TABLES).into_offset_iter() {
            match event {
                Event::Start(Tag::Link { dest_url, .. } | Tag::Image { dest_url, .. }) => {
                    page.links.push(dest_url.into_string());
                }
                Event::Start(Tag::Heading { .. }) => inside.clear(),
                Event::End(TagEnd::Heading(_)) => page.add_anchor(&inside),
                Event::Start(Tag::CodeBlock(kind)) => {
                    let language = match kind {
                        CodeBlockKind::Fenced(language) => language.into_string(),
                        CodeBlockKind::Indented => String::new(),
                    };
                    let line = text[..range.start].matches('\n').count() + 2;
                    page.blocks.push(Block { language, line, code: String::new() });
                    inside.clear();
                }
                Event::End(TagEnd::CodeBlock) => {
                    page.blocks.last_mut().unwrap().code.clone_from(&inside);
                }
                Event::Code(code) => {
                    inside += &code;
                    page.spans.push(code.into_string());
                }
                Event::Text(words) => inside += &words,
                _ => {}
            }
        }
        page
    }

    /// Names a heading's anchor as GitHub does, which numbers the repeats.
    fn add_anchor(&mut self, heading: &str) {
        let kept = heading.to_lowercase().replace(' ', "-");
        let name = kept.replace(|it: char| !it.is_alphanumeric() && !"-_".contains(it), "");
        let mut repeats = (1..).map(|count| format!("{name}-{count}"));
        let mut anchor = name.clone();
        while !self.anchors.insert(anchor) {
            anchor = repeats.next().unwrap();
        }
    }
}

/// Runs a line of shell in `folder`, with the repository in `$ROOT`, and returns its standard output.
/// Panics with all its output if it fails.
pub fn shell(folder: &Path, line: &str) -> String {
    let mut shell = Command::new("sh");
    shell.args(["-c", line]).env("ROOT", root()).env_remove("MAKEFLAGS").current_dir(folder);
    let output = shell.output().unwrap();
    let [text, errors] = [&output.stdout, &output.stderr].map(|it| String::from_utf8_lossy(it));
    assert!(output.status.success(), "{line} failed:\n{text}{errors}");
    text.into_owned()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn anchors_lose_their_punctuation_and_repeats_are_numbered() {
        let page = Page::parse("", "# Linux's `futex(2)`\n## Limits\n## Limits\n```sh\n# No\n```");
        assert_eq!(Vec::from_iter(page.anchors), ["limits", "limits-1", "linuxs-futex2"]);
        assert_eq!((page.blocks[0].line, page.blocks[0].code.as_str()), (5, "# No\n"));
    }
}
