//! The manual and the command's `--help` name the same options.

use std::collections::{BTreeMap, BTreeSet};

use docs::{Page, shell};
use tempfile::TempDir;

/// The long options in a text. A bare `--` ends them, as it does on a command line.
fn options(text: &str) -> impl Iterator<Item = &str> {
    let is_punctuation = |it: char| !it.is_ascii_alphanumeric() && it != '-';
    let words = (text.split_whitespace()).filter_map(move |word| {
        word.trim_start_matches(is_punctuation).split(is_punctuation).next()
    });
    words.take_while(|&word| word != "--").filter(|word| word.starts_with("--"))
}

/// Each subcommand that `--help` lists, with the options that its own help lists.
fn subcommands() -> BTreeMap<String, BTreeSet<String>> {
    let folder = TempDir::new().unwrap();
    shell(folder.path(), r#""$ROOT/components/client-c/build.sh" command command"#);
    let help = |name: &str| shell(folder.path(), &format!("./command help {name}"));
    let overview = help("");
    let listed = overview.lines().skip_while(|&line| line != "Commands:").skip(1);
    let names = listed.map_while(|line| line.split_whitespace().next());
    let with_options = names.filter(|&name| name != "help").map(|name| {
        let help = help(name);
        let lines = help.lines().filter(|line| line.trim_start().starts_with('-'));
        (name.into(), lines.filter_map(|line| options(line).next()).map(String::from).collect())
    });
    with_options.collect()
}

#[test]
fn the_manual_has_every_option_and_no_other() {
    let (subcommands, pages) = (subcommands(), Page::all());
    assert!(subcommands["wire"].contains("--region"), "{subcommands:?}");
    let mut mistakes = Vec::new();
    for page in &pages {
        let blocks = page.blocks.iter().map(|block| block.code.replace("\\\n", " "));
        for text in blocks.chain(page.spans.iter().cloned()) {
            for line in text.lines() {
                let line = line.trim_start_matches("$ ").trim_start_matches("microkit-futex ");
                let Some((name, rest)) = line.split_once(' ') else { continue };
                // What follows the program's name is the program's, and `cc` takes a compiler's options.
                let Some(known) = subcommands.get(name).filter(|_| !["exec", "cc"].contains(&name))
                else {
                    continue;
                };
                let unknown = options(rest).filter(|&it| it != "--help" && !known.contains(it));
                mistakes.extend(unknown.map(|it| format!("{}: {name} has no {it}", page.path)));
            }
        }
    }

    let lines = pages.iter().flat_map(|page| page.text.lines());
    let mentioned = BTreeSet::from_iter(lines.flat_map(str::split_whitespace).flat_map(options));
    for (name, known) in &subcommands {
        let missing = known.iter().filter(|&it| it != "--help" && !mentioned.contains(it.as_str()));
        mistakes.extend(missing.map(|option| format!("no page mentions {name}'s {option}")));
    }
    assert!(mistakes.is_empty(), "{mistakes:#?}");
}
