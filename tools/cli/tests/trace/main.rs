//! `microkit-futex trace`, on a log from seL4 and on made-up ones.

mod command;
mod damage;
mod reports;

use microkit_futex_abi::setup::name_hash;
use microkit_futex_cli::trace::{Options, Reports, convert};
use serde_json::Value;

/// The serial output of the `inversion` example on `qemu_virt_aarch64`.
const REAL: &str = include_str!("../samples/inversion.log");

/// Two clients, and a tick to the microsecond.
const HEADING: [&str; 3] = ["clock f4240", "client 0 1e high", "client 1 a low"];

/// The log of a server that printed `records`.
fn log_of<'a>(records: impl IntoIterator<Item = &'a str>) -> String {
    let lines = records.into_iter().enumerate().map(|(sequence, record)| {
        let text = format!("futex-trace 1 {sequence:x} {record} ");
        format!("{text}*{:x}\n", name_hash(&text) as u32)
    });
    lines.collect()
}

/// The reports on `log`, once a parser has accepted the JSON and another the SVG.
#[track_caller]
fn reports_on(log: impl AsRef<[u8]>) -> Reports {
    let reports = convert(log.as_ref(), &Options::default()).unwrap();
    assert_well_formed(&reports);
    reports
}

#[track_caller]
fn assert_well_formed(reports: &Reports) {
    let picture = roxmltree::Document::parse(&reports.svg).unwrap();
    let mut values = picture.descendants().flat_map(|node| node.attributes());
    assert!(!values.any(|it| it.value().contains("NaN") || it.value().contains("inf")));
    slices(reports);
}

/// The name, start, length and outcome of each slice in the JSON.
fn slices(reports: &Reports) -> Vec<String> {
    let json: Value = serde_json::from_str(&reports.json).unwrap();
    let events = json["traceEvents"].as_array().unwrap().iter();
    (events.filter(|event| event["ph"] == "X"))
        .map(|slice| {
            let [start, length] = ["ts", "dur"].map(|key| slice[key].as_f64().unwrap());
            let outcome = slice["args"]["outcome"].as_str().unwrap_or("-");
            format!("{} {start}+{length} {outcome}", slice["name"].as_str().unwrap())
        })
        .collect()
}

/// The summary's line that starts with `start`, with single spaces.
#[track_caller]
fn row(summary: &str, start: &str) -> String {
    let line = summary.lines().find(|line| line.starts_with(start)).expect(summary);
    line.split_whitespace().collect::<Vec<_>>().join(" ")
}
