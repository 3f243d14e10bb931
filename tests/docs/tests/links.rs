//! Every link in the manual, and every mention of a page in the source, leads somewhere.

use std::fs;
use std::path::Path;

use docs::{Page, shell};
use runner::root;

/// Whether `link`, in the file at `path`, names a file that exists and any anchor in that file.
fn leads_somewhere(path: &Path, link: &str) -> bool {
    let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
    let target = if file.is_empty() { path.to_owned() } else { path.with_file_name(file) };
    root().join(&target).exists()
        && (anchor.is_empty() || Page::read(target.to_str().unwrap()).anchors.contains(anchor))
}

#[test]
fn every_link_leads_to_a_file_and_a_heading() {
    let mut broken = Vec::new();
    for page in Page::all() {
        let local = page.links.iter().filter(|link| !link.starts_with("https://"));
        let dead = local.filter(|link| !leads_somewhere(Path::new(&page.path), link));
        broken.extend(dead.map(|link| format!("{}: {link}", page.path)));
    }
    assert!(broken.is_empty(), "{broken:#?}");
}

#[test]
fn every_page_that_the_source_names_exists() {
    let pattern = r"docs/[a-z-]+\.md(#[a-z0-9-]+)?";
    let mentions = shell(root(), &format!("git grep --only-matching -E '{pattern}'"));
    let is_dead = |line: &&str| {
        !leads_somewhere(Path::new("README.md"), line.rsplit(':').next().unwrap_or_default())
    };
    let broken = Vec::from_iter(mentions.lines().filter(is_dead));
    assert!(broken.is_empty(), "{broken:#?}");
}

#[test]
fn the_readme_links_to_every_page() {
    let links = Page::read("README.md").links;
    let paths = Page::all().into_iter().map(|page| page.path);
    let missing = Vec::from_iter(paths.filter(|it| it != "README.md" && !links.contains(it)));
    assert!(missing.is_empty(), "{missing:#?}");
}

#[test]
fn the_maps_name_every_folder() {
    let maps = [
        ("tests/README.md", "tests"),
        ("docs/architecture.md", "components"),
        ("docs/architecture.md", "tools"),
    ];
    for (map, parent) in maps {
        let spans = Page::read(map).spans;
        for entry in fs::read_dir(root().join(parent)).unwrap().map(Result::unwrap) {
            let name = entry.file_name().into_string().unwrap();
            assert!(entry.path().is_file() || spans.contains(&name), "{map} lacks {parent}/{name}");
        }
    }
}
