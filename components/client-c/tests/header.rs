//! Generates the header, and holds the committed one against it.

use std::fmt::Write;
use std::path::Path;
use std::{env, fs};

use microkit_futex_c::objects;

fn generate(folder: &Path) -> String {
    let mut config = cbindgen::Config::from_file(folder.join("cbindgen.toml")).unwrap();
    let preamble = config.after_includes.as_mut().unwrap();
    for (name, size, alignment, text) in objects::ALL {
        write!(preamble, "\n/** {text} */\nMFUTEX_OBJECT({name}, {size}, {alignment});").unwrap();
    }
    let builder = cbindgen::Builder::new().with_config(config).with_src(folder.join("src/lib.rs"));
    let mut header = Vec::new();
    builder.generate().unwrap().write(&mut header);

    // A shared reference comes out as a pointer to const, though the call changes the object.
    objects::ALL.iter().fold(String::from_utf8(header).unwrap(), |header, (name, ..)| {
        header.replace(&format!("const {name} *"), &format!("{name} *"))
    })
}

#[test]
fn the_committed_header_is_current() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR"));
    let (path, header) = (folder.join("include/microkit_futex.h"), generate(folder));
    if env::var_os("UPDATE_HEADER").is_some() {
        fs::write(&path, &header).unwrap();
    }
    assert!(
        fs::read_to_string(path).unwrap() == header,
        "the header is out of date: run `UPDATE_HEADER=yes cargo test -p microkit-futex-c`"
    );
}
