//! The results as tables, which read well both in a terminal and as Markdown.

use crate::crossings::Crossings;
use crate::measure::Figures;
use crate::rows::{self, Row, Target, WORST_LIMIT, WORST_SIZES, WORST_WORKLOADS};
use crate::sizes::Size;

/// Growth up to this power of the size counts as linear. It leaves room for rounding and for a sort.
const LINEAR: f64 = 1.15;

pub struct Report {
    pub rows: Vec<Row>,
    pub figures: Figures,
    pub crossings: Vec<Crossings>,
    pub sizes: Vec<Size>,
}

impl Report {
    pub fn instructions(&self, name: &str) -> Option<u64> {
        Some(self.figures.get(name)?.instructions)
    }

    /// The figure of a row or a size. `worst-request` is the dearest single request, and
    /// `worst-request-N` the dearest among N clients.
    pub fn figure(&self, name: &str) -> Option<u64> {
        if name == "worst-request" {
            return self.worst_request();
        }
        if let Some(clients) = name.strip_prefix("worst-request-") {
            let clients = clients.parse().ok()?;
            let names = WORST_WORKLOADS.map(|(workload, _)| rows::worst_name(workload, clients));
            return names.iter().filter_map(|name| self.instructions(name)).max();
        }
        let size = self.sizes.iter().find(|size| size.name == name);
        size.map(|size| size.bytes).or_else(|| self.instructions(name))
    }

    /// Every table, with the targets and whether each is met.
    pub fn tables(&self) -> String {
        self.tables_without(&[])
    }

    /// Every table, for the manual. Its readers need the costs, and not our targets for them.
    pub fn tables_of_costs(&self) -> String {
        self.tables_without(&["Target", "Ratio:", "Met"])
    }

    fn tables_without(&self, hidden: &[&str]) -> String {
        let costs =
            self.rows.iter().filter(|row| !row.is_single_request()).map(|row| self.cost(row));
        let costs = costs.chain(self.worst_request().map(|worst| {
            let (target, met) =
                (format!("at most {}", grouped(WORST_LIMIT)), verdict(worst <= WORST_LIMIT));
            [
                "worst-request".into(),
                grouped(worst),
                String::new(),
                target,
                String::new(),
                met.into(),
            ]
        }));
        let crossings = self.crossings.iter().map(|Crossings { row, kernel_entries, switches }| {
            [row.clone(), format!("{kernel_entries:.1}"), format!("{switches:.1}")]
        });
        let worst = WORST_WORKLOADS.into_iter().filter_map(|(workload, _)| self.growth(workload));
        let sizes = self.sizes.iter().map(|&Size { name, bytes, limit }| {
            let target = limit.map(|limit| format!("under {} KiB", limit >> 10));
            let met = limit.map_or("", |limit| verdict(bytes < limit));
            [name.into(), grouped(bytes), target.unwrap_or_default(), met.into()]
        });
        let [few, small, middle, large] = WORST_SIZES.map(|size| format!("{size} clients:"));
        let tables = [
            table_without(
                hidden,
                ["Row", "Instructions:", "Sleeps:", "Target", "Ratio:", "Met"],
                costs,
            ),
            table_without(hidden, ["Row", "Kernel entries:", "Address-space switches:"], crossings),
            table_without(
                hidden,
                ["Single request", &few, &small, &middle, &large, "Growth"],
                worst,
            ),
            table_without(hidden, ["Size", "Bytes:", "Target", "Met"], sizes),
        ];
        tables.into_iter().flatten().collect::<Vec<_>>().join("\n")
    }

    /// The lines for programs to read.
    pub fn lines(&self) -> Vec<String> {
        let figure = |row: &Row| self.figures[&row.name].instructions;
        let mut lines: Vec<_> =
            self.rows.iter().map(|row| format!("bench {} {}", row.name, figure(row))).collect();
        lines.extend(self.worst_request().map(|worst| format!("bench worst-request {worst}")));
        lines.extend(self.sizes.iter().map(|size| format!("bytes {} {}", size.name, size.bytes)));
        lines
    }

    /// The dearest single request, if all were measured.
    fn worst_request(&self) -> Option<u64> {
        let candidates = rows::all().into_iter().filter(Row::is_single_request);
        let costs: Option<Vec<_>> = candidates.map(|row| self.instructions(&row.name)).collect();
        costs?.into_iter().max()
    }

    fn cost(&self, row: &Row) -> [String; 6] {
        let figure = self.figures[&row.name];
        let (target, ratio, met) = match row.target {
            None => (String::new(), None, ""),
            Some(Target::Instructions(most)) => {
                (format!("at most {most}"), None, verdict(figure.instructions <= most))
            }
            Some(Target::Above(most, reference)) => {
                let limit = self.instructions(reference).map(|it| it + most);
                let met = limit.map_or("not measured", |it| verdict(figure.instructions <= it));
                (format!("at most {reference} + {}", grouped(most)), None, met)
            }
            Some(Target::Times(most, reference)) => {
                let ratio =
                    self.instructions(reference).map(|it| figure.instructions as f64 / it as f64);
                let met = ratio.map_or("not measured", |ratio| verdict(ratio <= most));
                (format!("at most {most} × {reference}"), ratio, met)
            }
        };
        [
            row.name.clone(),
            grouped(figure.instructions),
            figure.sleeps.map(|sleeps| format!("{sleeps:.1}")).unwrap_or_default(),
            target,
            // Rounded up, so that a near miss does not look like the target.
            ratio.map(|ratio| format!("{:.2}", (ratio * 100.0).ceil() / 100.0)).unwrap_or_default(),
            met.into(),
        ]
    }

    fn growth(&self, workload: &str) -> Option<[String; 6]> {
        let costs = WORST_SIZES.map(|size| self.instructions(&rows::worst_name(workload, size)));
        let growth = match costs {
            [None, None, None, None] => return None,
            [_, Some(small), Some(middle), Some(large)] => order_of_growth([small, middle, large]),
            _ => String::new(),
        };
        let [few, small, middle, large] = costs.map(|cost| cost.map(grouped).unwrap_or_default());
        Some([workload.into(), few, small, middle, large, growth])
    }
}

fn verdict(met: bool) -> &'static str {
    if met { "yes" } else { "NO" }
}

/// For costs at sizes that double. Taking differences removes the fixed cost.
fn order_of_growth(costs: [u64; 3]) -> String {
    let [small, middle, large] = costs.map(|cost| cost as f64);
    let power = ((large - middle) / (middle - small)).log2();
    if large < small * 1.1 {
        "constant".into()
    } else if power <= LINEAR {
        "linear".into()
    } else {
        format!("ABOVE LINEAR: power {power:.1}")
    }
}

/// `1,234,567`.
pub fn grouped(number: u64) -> String {
    match number {
        ..1000 => number.to_string(),
        _ => format!("{},{:03}", grouped(number / 1000), number % 1000),
    }
}

/// A table, unless it has no rows. A heading that ends in a colon aligns its column to the right.
pub fn table<const N: usize>(
    headings: [&str; N],
    rows: impl Iterator<Item = [String; N]>,
) -> Option<String> {
    table_without(&[], headings, rows)
}

fn table_without<const N: usize>(
    hidden: &[&str],
    headings: [&str; N],
    rows: impl Iterator<Item = [String; N]>,
) -> Option<String> {
    let mut rows: Vec<_> = rows.collect();
    rows.first()?;
    rows.insert(0, headings.map(|heading| heading.trim_end_matches(':').to_owned()));
    let widths: [usize; N] = std::array::from_fn(|column| {
        rows.iter().map(|row| row[column].chars().count()).fold(3, usize::max)
    });
    let to_right = headings.map(|heading| heading.ends_with(':'));
    let rule =
        |column: usize| "-".repeat(widths[column] - 1) + if to_right[column] { ":" } else { "-" };
    rows.insert(1, std::array::from_fn(rule));

    let mut text = String::new();
    for row in rows {
        for column in (0..N).filter(|&column| !hidden.contains(&headings[column])) {
            let (cell, width, to_right) = (&row[column], widths[column], to_right[column]);
            text +=
                &if to_right { format!("| {cell:>width$} ") } else { format!("| {cell:width$} ") };
        }
        text += "|\n";
    }
    Some(text)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::measure::Figure;

    #[test]
    fn a_fixed_cost_does_not_hide_the_order_of_growth() {
        let order = |cost: fn(u64) -> u64| order_of_growth([15, 30, 60].map(cost));
        assert_eq!(order(|_| 5000), "constant");
        assert_eq!(order(|size| 5000 + 100 * size), "linear");
        assert_eq!(order(|size| 5000 + size * size), "ABOVE LINEAR: power 2.0");
    }

    #[test]
    fn the_manuals_tables_have_costs_and_no_targets() {
        let rows = rows::select("handoff-fused");
        let figure = Figure { instructions: 1234, operations: 1, sleeps: None };
        let figures = rows.iter().map(|row| (row.name.clone(), figure)).collect();
        let report = Report { rows, figures, crossings: vec![], sizes: vec![] };
        assert!(report.tables().contains("at most 1.7 × floor"));
        let last = report.tables_of_costs().lines().last().map(str::to_owned);
        assert_eq!(last.as_deref(), Some("| handoff-fused |        1,234 |        |"));
    }

    #[test]
    fn a_target_is_met_up_to_its_ratio_and_never_without_its_reference() {
        let met = |costs: &[(&str, u64)]| {
            let figures = costs.iter().map(|&(name, instructions)| {
                (name.into(), Figure { instructions, operations: 1, sleeps: None })
            });
            let figures = figures.collect();
            let report = Report { rows: vec![], figures, crossings: vec![], sizes: vec![] };
            report.cost(&rows::select("handoff-suspend")[1])[5].clone()
        };
        assert_eq!(met(&[("floor", 1000), ("handoff-suspend", 2500)]), "yes");
        assert_eq!(met(&[("floor", 1000), ("handoff-suspend", 2501)]), "NO");
        assert_eq!(met(&[("handoff-suspend", 1)]), "not measured");
    }
}
