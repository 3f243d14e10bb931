//! Rewrites the figures in the README and the docs.
//!
//! `docs/figures.md` holds every table. Another page quotes one figure of AArch64's as
//! `<!--bench ROW-->1,234`, of which a reader sees only the number.

use std::fs;
use std::path::Path;

use anyhow::{Context, Result};
use runner::{Board, root};

use crate::report::{Report, grouped};

const QUOTING_PAGES: [&str; 2] = ["README.md", "docs/performance.md"];
const QUOTE: &str = "<!--bench ";

/// Replaces the board's tables, and for AArch64 the chart and the quoted figures too.
pub fn update(board: Board, report: &Report, chart: &Path) -> Result<()> {
    rewrite("docs/figures.md", |page| {
        replace(page, &board.to_string(), &report.tables_of_costs())
            .with_context(|| format!("it has no place for the figures of {board}"))
    })?;
    if board == Board::QemuVirtAarch64 {
        fs::copy(chart, root().join("docs/performance.svg"))?;
        for name in QUOTING_PAGES {
            rewrite(name, |page| requote(page, |row| report.figure(row)))?;
        }
    }
    Ok(())
}

fn rewrite(name: &str, change: impl Fn(&str) -> Result<String>) -> Result<()> {
    let path = root().join(name);
    let page = change(&fs::read_to_string(&path)?).with_context(|| format!("rewriting {name}"))?;
    fs::write(&path, page)?;
    eprintln!("rewrote {name}");
    Ok(())
}

fn replace(page: &str, board: &str, tables: &str) -> Option<String> {
    let (start, end) = (format!("<!-- figures: {board} -->"), "<!-- end -->");
    let (before, rest) = page.split_once(&start)?;
    let (_, after) = rest.split_once(end)?;
    Some(format!("{before}{start}\n\n{tables}\n{end}{after}"))
}

fn requote(page: &str, figure: impl Fn(&str) -> Option<u64>) -> Result<String> {
    let mut pieces = page.split(QUOTE);
    let mut text = pieces.next().unwrap_or_default().to_owned();
    for piece in pieces {
        let (row, rest) = piece.split_once("-->").context("a quote's comment does not end")?;
        let figure = figure(row).with_context(|| format!("it quotes '{row}', which is no row"))?;
        // A comma after the last digit belongs to the sentence.
        let end = rest.find(|it: char| !it.is_ascii_digit() && it != ',').unwrap_or(rest.len());
        let old = rest[..end].trim_end_matches(',');
        text += &format!("{QUOTE}{row}-->{}{}", grouped(figure), &rest[old.len()..]);
    }
    Ok(text)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::measure::Figure;
    use crate::sizes::Size;
    use crate::{rows, sizes};

    #[test]
    fn only_the_named_boards_figures_change() {
        let page = |second: &str| {
            format!("<!-- figures: a -->1<!-- end --> <!-- figures: b -->{second}<!-- end --> z")
        };
        assert_eq!(replace(&page("old"), "b", "new\n"), Some(page("\n\nnew\n\n")));
        assert_eq!(replace(&page("old"), "c", "new\n"), None);
    }

    #[test]
    fn only_the_number_after_a_quote_changes() {
        let figure = |row: &str| (row == "floor").then_some(12_345);
        let page = requote("7 or <!--bench floor-->1,375, or 8", figure).unwrap();
        assert_eq!(page, "7 or <!--bench floor-->12,345, or 8");
        assert!(requote("<!--bench ceiling-->1", figure).is_err());
    }

    #[test]
    fn the_pages_quote_only_what_is_measured() {
        let rows = rows::all();
        let figure = Figure { instructions: 1, operations: 1, sleeps: None };
        let figures = rows.iter().map(|row| (row.name.clone(), figure)).collect();
        let sizes = sizes::NAMES.map(|name| Size { name, bytes: 1, limit: None }).into();
        let report = Report { rows, figures, crossings: vec![], sizes };
        for name in QUOTING_PAGES {
            let page = fs::read_to_string(root().join(name)).unwrap();
            assert_ne!(requote(&page, |row| report.figure(row)).unwrap(), page, "{name}");
        }
    }
}
