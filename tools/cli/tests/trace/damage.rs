//! Logs as serial lines and terminals leave them.

use super::*;

fn error_of(log: &str) -> String {
    convert(log.as_bytes(), &Options::default()).unwrap_err().to_string()
}

#[test]
fn terminal_codes_time_stamps_and_other_output_change_nothing() {
    let around = |before: &[u8], after: &[u8]| -> Vec<u8> {
        REAL.lines().flat_map(|line| [before, line.as_bytes(), after].concat()).collect()
    };
    let logs = [
        around(b"", b"\r\n"),
        around(b"[12:00:01.5] ", b"\n"),
        around(b"half a line", b"face value\n"),
        around(b"\xff\xfe\x00", b"\n\xc3\n\x1b[\n"),
        around(b"", b""),
        REAL.replace(' ', "\x1b[1;32m \x1b[0m").into(),
    ];
    for log in logs {
        assert_eq!(reports_on(log), reports_on(REAL));
    }
}

#[test]
fn a_line_that_other_lines_interrupt_is_put_together_again() {
    let start = REAL.find("futex-trace 1 14").unwrap();
    let length = REAL[start..].find('\n').unwrap();
    for cut in start + "futex-trace ".len()..start + length {
        let log = [&REAL[..cut], "driver: link up\r\ndriver: 1 Gb/s\r\n", &REAL[cut..]].concat();
        assert_eq!(reports_on(log), reports_on(REAL), "cut at {cut}");
    }
}

#[test]
fn a_damaged_line_is_counted_and_never_believed() {
    let reports = reports_on(REAL.replace("leave 23ab56", "leave 23ab57"));
    assert!(reports.summary.contains("1 line(s) of the trace are missing or damaged"));
    assert!(row(&reports.summary, "region0+0x0").starts_with("region0+0x0 2 0 1 "));
    assert_eq!(row(&reports.summary, "low"), "low 10 30 2 8.0 ms");
}

#[test]
fn a_log_cut_at_either_end_is_read_with_a_warning() {
    let middle = REAL.find("priority 278144").unwrap();
    assert!(reports_on(&REAL[..middle]).summary.contains("ends in the middle of a dump"));
    let summary = reports_on(&REAL[middle..]).summary;
    assert!(summary.contains("24 line(s)") && summary.contains("client 0 behind client 2"));
}

#[test]
fn of_several_boots_the_last_is_shown() {
    let reports = reports_on(log_of(HEADING) + REAL);
    assert!(reports.summary.contains("2 boots"));
    assert_eq!(reports.json, reports_on(REAL).json);
}

#[test]
fn a_log_without_a_usable_trace_says_why() {
    assert!(error_of("").contains("holds no trace"));
    assert!(error_of(&REAL.replace("trace 1 ", "trace 2 ")).contains("has version 2"));
    assert!(error_of(&REAL.replace('*', "*g")).contains("every line of the trace is damaged"));
}

#[test]
fn random_damage_gives_well_formed_reports_or_an_error() {
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..200 {
        let mut log = REAL.as_bytes().to_vec();
        for _ in 0..random.usize(..8) {
            let at = random.usize(..log.len());
            log.splice(at..log.len().min(at + random.usize(..60)), [random.u8(..)]);
        }
        log.truncate(random.usize(..2 * log.len()));
        if let Ok(reports) = convert(&log, &Options::default()) {
            assert_well_formed(&reports);
        }
    }
}

#[test]
fn nonsense_with_right_checksums_gives_well_formed_reports() {
    let kinds = ["clock", "client", "wait", "leave", "priority", "end", "revive", "printed"];
    let numbers = ["0", "0", "0", "1", "1", "8", "3c", "ff", "ff0000000000ff", "ffffffffffffffff"];
    let mut random = fastrand::Rng::with_seed(2);
    for _ in 0..300 {
        let mut record = |_| {
            let fields = [(); 5].map(|()| random.choice(numbers).unwrap()).join(" ");
            format!("{} {fields}", random.choice(kinds).unwrap())
        };
        let records: Vec<_> = (0..30).map(&mut record).collect();
        reports_on(log_of(records.iter().map(String::as_str)));
    }
}
