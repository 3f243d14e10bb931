//! What is measured, where, and against what.

/// What a row runs on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Machine {
    /// `tests/bench/NAME.system`.
    Sel4(&'static str),
    /// `tests/bench/linux.c`.
    Linux,
    /// `tests/bench/posix/main.c`, on Linux.
    LinuxPosix,
}

impl Machine {
    pub fn is_linux(self) -> bool {
        matches!(self, Self::Linux | Self::LinuxPosix)
    }
}

#[derive(Clone, Copy, Debug)]
pub enum Target {
    Instructions(u64),
    /// A multiple of another row.
    Times(f64, &'static str),
    /// A number of instructions more than another row.
    Above(u64, &'static str),
}

#[derive(Clone, Debug)]
pub struct Row {
    pub name: String,
    pub machine: Machine,
    /// The guest's name for it.
    pub workload: &'static str,
    /// How many clients take part beside the leader.
    pub size: u32,
    pub target: Option<Target>,
}

const NOTIFY: Machine = Machine::Sel4("notify");
const SUSPEND: Machine = Machine::Sel4("suspend");
const CROWD: Machine = Machine::Sel4("crowd");
/// Runs the same source as [`Machine::LinuxPosix`].
pub const POSIX: Machine = Machine::Sel4("posix");
/// Runs the same executable as [`Machine::LinuxPosix`].
pub const GLIBC: Machine = Machine::Sel4("glibc");
const CHANNELS: Machine = Machine::Sel4("channels");
pub const SLEEPERS: Machine = Machine::Sel4("sleepers");
const LENDING: Machine = Machine::Sel4("lending");
const LARGEST: Machine = Machine::Sel4("largest");
const NESTED: Machine = Machine::Sel4("nested");
const LENDERS: Machine = Machine::Sel4("lenders");
/// Beside the leader. Each takes two of the server's capability slots.
const MOST_LENDERS: u32 = 30;

/// Most systems are like the first. Of the rest each doubles the last, so that their differences give
/// the order of growth.
pub const WORST_SIZES: [u32; 4] = [4, 15, 30, 60];
/// The candidates for the worst request, and where each runs.
pub const WORST_WORKLOADS: [(&str, Machine); 19] = [
    ("wake-all", LARGEST),
    ("requeue-all", LARGEST),
    ("notify-all", LARGEST),
    ("post-all", LARGEST),
    ("boost-chain", LARGEST),
    ("boost-dense", LARGEST),
    ("unboost-dense", LARGEST),
    ("death", LARGEST),
    ("timeouts", LARGEST),
    ("lookup-hash", LARGEST),
    ("wake-hash", LARGEST),
    ("timeouts-hash", LARGEST),
    ("boost-queue", LARGEST),
    ("unboost-queue", LARGEST),
    ("requeue-chain", LARGEST),
    ("boost-calls", NESTED),
    ("unboost-calls", NESTED),
    ("lend-chain", LENDERS),
    ("lend-timeouts", LENDERS),
];
/// The target for the dearest of them.
pub const WORST_LIMIT: u64 = 200_000;

impl Row {
    pub fn is_single_request(&self) -> bool {
        [LARGEST, NESTED, LENDERS].contains(&self.machine)
    }
}

pub fn all() -> Vec<Row> {
    use Machine::{Linux, LinuxPosix};
    use Target::{Above, Instructions, Times};

    let linux = |most, reference| Some(Times(most, reference));
    let main = [
        ("posix-create-join", POSIX, "create-join", 1, linux(0.25, "linux-posix-create-join")),
        ("linux-posix-create-join", LinuxPosix, "create-join", 1, None),
        ("posix-condvar", POSIX, "condvar", 1, linux(0.6, "linux-posix-condvar")),
        ("linux-posix-condvar", LinuxPosix, "condvar", 1, None),
        ("posix-semaphore", POSIX, "semaphore", 1, linux(0.5, "linux-posix-semaphore")),
        ("linux-posix-semaphore", LinuxPosix, "semaphore", 1, None),
        ("posix-barrier", POSIX, "barrier", 1, linux(0.6, "linux-posix-barrier")),
        ("linux-posix-barrier", LinuxPosix, "barrier", 1, None),
        ("posix-uncontended", POSIX, "uncontended", 1, linux(0.5, "linux-posix-uncontended")),
        ("linux-posix-uncontended", LinuxPosix, "uncontended", 1, None),
        ("glibc-create-join", GLIBC, "create-join", 1, linux(0.7, "linux-posix-create-join")),
        ("glibc-condvar", GLIBC, "condvar", 1, linux(0.85, "linux-posix-condvar")),
        ("glibc-semaphore", GLIBC, "semaphore", 1, linux(0.5, "linux-posix-semaphore")),
        ("glibc-barrier", GLIBC, "barrier", 1, linux(0.75, "linux-posix-barrier")),
        ("glibc-uncontended", GLIBC, "uncontended", 1, linux(1.0, "linux-posix-uncontended")),
        ("shared-call", CHANNELS, "shared-call", 1, Some(Instructions(6200))),
        ("posix-clock", POSIX, "clock", 1, Some(Instructions(100))),
        ("linux-posix-clock", LinuxPosix, "clock", 1, None),
        ("posix-malloc-fragments", POSIX, "malloc-fragments", 1, Some(Instructions(400))),
        ("linux-posix-malloc-fragments", LinuxPosix, "malloc-fragments", 1, None),
        ("posix-malloc-large", POSIX, "malloc-large", 1, Some(Instructions(400))),
        ("linux-posix-malloc-large", LinuxPosix, "malloc-large", 1, None),
        ("posix-lateness", POSIX, "lateness", 1, Some(Instructions(6000))),
        ("linux-posix-lateness", LinuxPosix, "lateness", 1, None),
        ("posix-late-in-crowd", SLEEPERS, "late-in-crowd", 1, None),
        ("linux-posix-late-in-crowd", LinuxPosix, "late-in-crowd", 1, None),
        ("floor", SUSPEND, "floor", 1, None),
        ("handoff-fused", NOTIFY, "fused", 1, Some(Times(1.7, "floor"))),
        ("handoff-notify", NOTIFY, "handoff", 1, Some(Times(2.1, "floor"))),
        ("handoff-suspend", SUSPEND, "handoff", 1, Some(Times(2.5, "floor"))),
        ("handoff-crowded", CROWD, "crowded", 1, Some(Times(1.1, "handoff-notify"))),
        ("linux-handoff", Linux, "handoff", 1, None),
        ("sleep-wake-notify", NOTIFY, "sleep-wake", 1, Some(Instructions(3751))),
        ("sleep-wake-suspend", SUSPEND, "sleep-wake", 1, None),
        ("linux-sleep-wake", Linux, "sleep-wake", 1, None),
        ("uncontended", SUSPEND, "uncontended", 1, Some(Instructions(30))),
        ("linux-uncontended", Linux, "uncontended", 1, None),
        ("inherit-round", SUSPEND, "inherit-round", 1, linux(0.55, "linux-inherit-round")),
        ("inherit-round-notify", NOTIFY, "inherit-round", 1, Some(Instructions(10_164))),
        ("linux-inherit-round", Linux, "inherit-round", 1, None),
        ("lending-round", LENDING, "inherit-round", 1, Some(Above(3500, "inherit-round"))),
        ("lending-section", LENDING, "section", 1, None),
        ("lending-wait", LENDING, "budgeted-wait", 1, Some(Times(1.05, "lending-section"))),
        ("condvar-ping-pong", NOTIFY, "condvar", 1, None),
        ("linux-condvar-ping-pong", Linux, "condvar", 1, None),
        ("broadcast-5", CROWD, "broadcast", 5, None),
        ("linux-broadcast-5", Linux, "broadcast", 5, None),
        ("broadcast-50", CROWD, "broadcast", 50, linux(0.4, "linux-broadcast-50")),
        ("linux-broadcast-50", Linux, "broadcast", 50, None),
        ("chain-1", CROWD, "chain", 1, None),
        ("chain-6", CROWD, "chain", 6, None),
        ("chain-60", CROWD, "chain", 60, None),
    ];
    let main = main.map(|(name, machine, workload, size, target)| Row {
        name: name.into(),
        machine,
        workload,
        size,
        target,
    });
    let worst = WORST_WORKLOADS.into_iter().flat_map(|(workload, machine)| {
        let fits = move |&size: &u32| machine != LENDERS || size <= MOST_LENDERS;
        WORST_SIZES.into_iter().filter(fits).map(move |size| Row {
            name: worst_name(workload, size),
            machine,
            workload,
            size,
            target: None,
        })
    });
    main.into_iter().chain(worst).collect()
}

pub fn worst_name(workload: &str, size: u32) -> String {
    format!("worst-{workload}-{size}")
}

/// Whether `name` contains one of the filter's parts, which commas separate.
pub fn matches(filter: &str, name: &str) -> bool {
    filter.split(',').any(|part| name.contains(part))
}

/// The rows that match, and those that their targets refer to. Linux is slow to boot, so a part of
/// the filter matches its rows only if it says `linux`.
pub fn select(filter: &str) -> Vec<Row> {
    let is_asked_for = |row: &Row| {
        let may_match =
            |part: &str| !row.machine.is_linux() || part.is_empty() || part.contains("linux");
        filter.split(',').any(|part| may_match(part) && row.name.contains(part))
    };
    let mut rows = all();
    let references: Vec<_> = (rows.iter().filter(|row| is_asked_for(row)))
        .filter_map(|row| match row.target? {
            Target::Times(_, reference) | Target::Above(_, reference) => Some(reference),
            Target::Instructions(_) => None,
        })
        .collect();
    rows.retain(|row| is_asked_for(row) || references.contains(&row.name.as_str()));
    rows
}

/// What tells a guest to run `rows`: workloads, each run at the sizes last listed before it.
pub fn argument(rows: &[&Row]) -> String {
    let (mut words, mut current) = (Vec::new(), String::from("1"));
    for group in rows.chunk_by(|one, next| one.workload == next.workload) {
        let sizes = group.iter().map(|row| row.size.to_string()).collect::<Vec<_>>().join(",");
        if sizes != current {
            words.push(sizes.clone());
            current = sizes;
        }
        words.push(group[0].workload.into());
    }
    words.join(" ")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn names(filter: &str) -> Vec<String> {
        select(filter).into_iter().map(|row| row.name).collect()
    }

    #[test]
    fn linux_runs_only_when_named_or_needed_for_a_target() {
        assert_eq!(names("handoff-fused"), ["floor", "handoff-fused"]);
        assert_eq!(names("ping-pong"), ["condvar-ping-pong"]);
        assert_eq!(names("inherit,linux-unc")[0], "linux-uncontended");
        assert_eq!(names("broadcast-50"), ["broadcast-50", "linux-broadcast-50"]);
        assert_eq!(names("").len(), all().len());
    }

    #[test]
    fn sizes_are_listed_when_they_change() {
        let rows = all();
        let crowd: Vec<_> = rows.iter().filter(|row| row.machine == CROWD).collect();
        assert_eq!(argument(&crowd), "crowded 5,50 broadcast 1,6,60 chain");
    }
}
