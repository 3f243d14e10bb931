//! Tests of `wire` that need no SDK.

mod boards;
mod calls;
mod command;
mod damage;
mod decisions;
mod lending;
mod mistakes;
mod split;
mod text;
mod threads;

use std::path::Path;

use clap::Parser;
use microkit_futex_abi::{Config, Setup, name_text};
use microkit_futex_cli::wire::{Error, Settings, Wired, wire_with};
use zerocopy::FromBytes;

const PLANT: &str = include_str!("../samples/plant.system");
const GENERATED: &str = include_str!("../samples/generated.system");
const PARTITIONS: &str = include_str!("../samples/partitions.system");
const BOTH_REGIONS: &str = "--region locks --unmapped-region secrets";

fn parse_options(options: &str) -> Result<Settings, clap::Error> {
    Settings::try_parse_from(["wire"].into_iter().chain(options.split_whitespace()))
}

fn try_wire(text: impl AsRef<[u8]>, options: &str) -> Result<Wired, Error> {
    wire_with(Path::new("src/app.system"), text.as_ref(), &parse_options(options).unwrap())
}

fn wired(text: impl AsRef<[u8]>, options: &str) -> Wired {
    try_wire(text, options).unwrap_or_else(|error| panic!("{error}"))
}

/// A system with the region `locks` on line 1, and then one line for each of `parts`.
fn system(parts: &[String]) -> String {
    let region = r#"<memory_region name="locks" size="0x1000"/>"#;
    format!("<system>{region}\n{}\n</system>\n", parts.join("\n"))
}

fn outsider(name: &str, attributes: &str, body: &str) -> String {
    let image = r#"<program_image path="client.elf"/>"#;
    format!(r#"<protection_domain name="{name}" {attributes}>{image}{body}</protection_domain>"#)
}

/// A PD that maps `locks`.
fn pd(name: &str, attributes: &str, body: &str) -> String {
    outsider(name, attributes, &format!(r#"<map mr="locks" vaddr="0x2000000"/>{body}"#))
}

fn blob<T: FromBytes>(wired: &Wired, name: &str) -> T {
    let (_, bytes) = wired.files.iter().find(|(path, _)| path.ends_with(name)).unwrap();
    T::read_from_prefix(bytes).unwrap().0
}

fn config(wired: &Wired) -> Config {
    blob(wired, "/config.bin")
}

fn setup(wired: &Wired, number: usize) -> Setup {
    blob(wired, &format!("/setup-{number}.bin"))
}

fn client_names(config: &Config) -> Vec<&str> {
    config.all_clients().map(|id| name_text(&config.client(id).name)).collect()
}

/// The elements `tag` directly in the PD `name`, each as the values of `attributes`.
fn within(wired: &Wired, name: &str, tag: &str, attributes: &[&str]) -> Vec<String> {
    let document = roxmltree::Document::parse(&wired.system).unwrap();
    let is_pd = |node: &roxmltree::Node| node.has_tag_name("protection_domain");
    let found = document.descendants().filter(|node| {
        let owner = node.ancestors().skip(1).find(is_pd);
        node.has_tag_name(tag) && owner.is_some_and(|pd| pd.attribute("name") == Some(name))
    });
    let values = |node: roxmltree::Node| {
        attributes.iter().filter_map(|&name| node.attribute(name)).collect::<Vec<_>>().join(" ")
    };
    found.map(values).collect()
}

#[track_caller]
fn assert_has(text: &str, part: &str) {
    assert!(text.contains(part), "no `{part}` in:\n{text}");
}
