//! Holds the files of `components/posix` to the order in which its `lib.rs` lists them.

use std::fs;
use std::path::Path;

#[test]
fn each_file_uses_only_those_before_it() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../components/posix/src");
    let read = |name: &str| fs::read_to_string(folder.join(format!("{name}.rs"))).unwrap();
    let map = read("lib");
    let cells = map.lines().filter_map(|line| line.strip_prefix("//! | ")?.split(" | ").next());
    let order: Vec<_> = cells.flat_map(|cell| cell.split('`').skip(1).step_by(2)).collect();
    assert_eq!(order.len() + 1, fs::read_dir(&folder).unwrap().count(), "{order:?} lacks a file");

    for (position, name) in order.iter().enumerate() {
        let text = read(name);
        for path in text.split("crate::").skip(1) {
            // A group names several modules, and any other path only its first.
            let named = match path.strip_prefix('{') {
                Some(group) => group.split(';').next(),
                None => path.split([':', ';']).next(),
            };
            let mut modules = named.unwrap().split([',', ' ', '}', '\n']);
            let later = modules.find(|module| order[position..].contains(module));
            assert_eq!(later, None, "{name}.rs uses a file that is listed after it");
        }
    }
}
