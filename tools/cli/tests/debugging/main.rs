//! Planted bugs on seL4: the output must lead to the guilty line. docs/debugging.md walks through them.

mod harness;

use std::io::Write;
use std::process::{Command, ExitCode, Stdio};
use std::sync::{Arc, mpsc};
use std::time::Duration;
use std::{fs, thread};

use harness::{Programs, Target, Text, command, root};
use libtest_mimic::{Arguments, Trial};
use microkit_futex_cli::board::Board::{self, QemuVirtAarch64};
use microkit_futex_cli::build::Sdk;
use microkit_futex_cli::debug::symbolize;

fn main() -> ExitCode {
    macro_rules! cases {
        ($kind:ty; $($case:ident),* $(,)?) => { [$((stringify!($case), $case as $kind)),*] };
    }
    let planted = cases![fn(&Target);
        a_null_pointer_in_libc_shows_its_caller,
        a_deadlock_shows_its_locks_and_where_each_thread_waits,
        an_overflow_shows_the_recursion,
        a_lost_signal_shows_the_waiter_and_its_condition,
        an_endless_loop_shows_where_it_spins_and_whose_priority_it_has,
    ];
    let others = cases![fn(&Programs);
        a_program_that_asks_gets_each_state_and_goes_on,
        ctrl_t_shows_the_threads_each_time,
        a_corrupt_stack_ends_its_backtrace_and_the_report_goes_on,
        the_time_limit_shows_the_threads_when_qemu_counts_instructions,
        a_saved_log_gives_the_same_report_and_survives_damage,
        a_trace_has_the_names_of_locks_and_threads,
        gdb_attaches_with_the_printed_command,
        a_rust_program_shows_its_deadlock_its_threads_and_its_panic,
    ];

    let programs = Arc::new(Programs::new());
    let mut trials = Vec::new();
    let mut add = |name: String, case: Box<dyn Fn(&Programs) + Send>| {
        let programs = programs.clone();
        trials.push(Trial::test(name, move || {
            case(&programs);
            Ok(())
        }));
    };
    for (number, (name, case)) in planted.into_iter().enumerate() {
        for board in Board::ALL {
            add(format!("native::{board}::{name}"), Box::new(move |it| case(&it.native(board))));
            // The first two cover what differs by architecture: a thread outside the layer, and inside.
            if number < 2 || board == QemuVirtAarch64 {
                add(format!("linux::{board}::{name}"), Box::new(move |it| case(&it.linux(board))));
            }
        }
    }
    others.into_iter().for_each(|(name, case)| add(name.into(), Box::new(case)));

    let has_sdk = Sdk::find(root()).unwrap().is_some();
    if !has_sdk {
        eprintln!("SKIPPED the planted bugs on seL4: no SDK");
    }
    let trials = trials.into_iter().map(|trial| trial.with_ignored_flag(!has_sdk));
    libtest_mimic::run(&Arguments::from_args(), trials.collect()).exit_code()
}

/// How a backtrace shows `function` at the line of `bugs.c` that has this comment.
fn at(function: &str, comment: &str) -> String {
    let line = harness::line_of(include_str!("bugs.c"), &format!("/* {comment} */"));
    format!(" {function} at bugs.c:{line}")
}

fn a_null_pointer_in_libc_shows_its_caller(target: &Target) {
    let output = target.run("null", &[]);
    assert_eq!(output.status, Some(139), "{output}");
    // The second caller has a frame of 40 KB.
    let callers = [&at("greet", "null"), " greet_the_user at ", " run_task at "];
    output.has_in_order(&[&["(greeter) faulted on address 0x0", "strlen"], &callers[..]].concat());
    output.lacks("guessed");
}

fn an_overflow_shows_the_recursion(target: &Target) {
    let output = target.run("overflow", &[]);
    assert_eq!(output.status, Some(139), "{output}");
    output.has_in_order(&["(parser) overflowed its stack", &at("descend", "overflow"), " times\n"]);
}

fn a_deadlock_shows_its_locks_and_where_each_thread_waits(target: &Target) {
    let output = target.interrupt("deadlock");
    let report = [
        "waits for the lock journal, held by app.2 (auditor)",
        &at("transfer", "transfer"),
        "waits for the lock accounts, held by app.1 (teller)",
        &at("audit", "audit"),
    ];
    let cycle = "deadlock: app.1 (teller) -> app.2 (auditor) -> app.1 (teller)\n";
    output.after("microkit-futex: 3 threads\n").has_in_order(&[&report[..], &[cycle]].concat());
    // The server knows no owner of glibc's usual mutex, so only native threads report by themselves.
    if !target.is_linux {
        output.has_in_order(
            &[&["teller is stuck"], &report[..], &["microkit-futex: 3 threads"]].concat(),
        );
    }
}

fn a_lost_signal_shows_the_waiter_and_its_condition(target: &Target) {
    let output = target.interrupt("lost-signal");
    let state = "app.1 (consumer), priority 110, effective 110: waits on queue_filled";
    output.has_in_order(&["  app, priority 100", " main at ", state, &at("consume", "lost")]);
    output.lacks("deadlock");
}

fn an_endless_loop_shows_where_it_spins_and_whose_priority_it_has(target: &Target) {
    target.interrupt("loop").has_in_order(&[
        "app.1 (searcher), priority 110, effective 130: ",
        " search_table at bugs.c",
        "app.2 (updater), priority 130, effective 130: waits for the lock table_lock, held by app.1",
        &at("update_table", "update"),
    ]);
}

fn a_program_that_asks_gets_each_state_and_goes_on(programs: &Programs) {
    let output = programs.native(Board::X86_64Generic).run("states", &[]);
    assert_eq!(output.status, Some(0), "{output}");
    output.has_in_order(&[
        "app, priority 100, effective 120: runnable\n",
        &at("show_states", "ask"),
        "app.1 (done?FAIL 100%): has ended",
        "app.2 (dozer), priority 110, effective 150: sleeps\n",
        " on the stack of app.3 (patient), with a time limit\n",
        "app.4 (signalled), priority 120, effective 120: waits for the lock queue_lock, held by app\n",
    ]);
}

fn ctrl_t_shows_the_threads_each_time(programs: &Programs) {
    let (target, image) =
        (programs.native(Board::X86_64Generic), tempfile::NamedTempFile::new().unwrap());
    assert_eq!(target.run("loop", &["-o", image.path().to_str().unwrap()]).status, Some(0));
    let mut boot = command();
    boot.arg("boot").arg(image.path()).args([
        "--board=x86_64_generic",
        "--config=release",
        "--interactive",
    ]);
    let mut qemu = boot.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    let (mut keys, mut console) = (qemu.stdin.take().unwrap(), qemu.stdout.take().unwrap());
    // An interactive QEMU has no time limit of its own.
    let (running, has_finished) = mpsc::channel::<()>();
    let killer = thread::spawn(move || {
        let _ = has_finished.recv_timeout(Duration::from_secs(600));
        qemu.kill().and_then(|()| qemu.wait())
    });
    let mut log = harness::read_until(&mut console, "ready\r\n");
    for _ in 0..2 {
        keys.write_all(b"\x14").unwrap();
        log.extend(harness::read_until(&mut console, " end\r\n"));
    }
    drop(running);
    killer.join().unwrap().unwrap();
    let text = String::from_utf8_lossy(&symbolize(&log, &[target.path]).unwrap()).into_owned();
    assert_eq!(text.matches(" search_table at ").count(), 2, "{text}");
}

fn a_corrupt_stack_ends_its_backtrace_and_the_report_goes_on(programs: &Programs) {
    // On x86-64 a function's return address is just above its buffer.
    let target = programs.native(Board::X86_64Generic);
    let overrun = target.run("overrun", &[]);
    let end =
        format!("{}\n    (the stack is corrupt above this frame)\n", at("overrun", "overrun"));
    overrun.has_in_order(&["(copier) aborted", &end]);
    let wild = target.run("wild", &[]);
    wild.has_in_order(&["(wanderer) trapped", " lose_the_stack at ", "no more of this stack"]);
    // Only a supervisor that has survived gives the status.
    assert_eq!([overrun.status, wild.status], [Some(134), Some(139)]);
}

fn the_time_limit_shows_the_threads_when_qemu_counts_instructions(programs: &Programs) {
    let target = programs.native(QemuVirtAarch64);
    for (bug, function) in [("lost-signal", " consume at "), ("loop", " search_table at ")] {
        // A slow host needs a longer limit for the program to reach its bug.
        let mut outputs = [1, 4, 16, 64, 256].into_iter().map(|limit| {
            let mut command = target.command(bug, &[&format!("--time-limit={limit}")]);
            Text::of(command.env("QEMU_FLAGS", "-icount shift=0,sleep=off"))
        });
        let output = outputs.find(|it| it.text.contains("ready")).expect("it never got ready");
        output.has_in_order(&[" threads\n", function, "did not exit within"]);
        assert_eq!(output.status, Some(125));
    }
}

fn a_saved_log_gives_the_same_report_and_survives_damage(programs: &Programs) {
    let target = programs.native(Board::QemuVirtRiscv64);
    let folder = tempfile::tempdir().unwrap();
    let (image, log) = (folder.path().join("null.img"), folder.path().join("serial.log"));
    assert_eq!(target.run("null", &["-o", image.to_str().unwrap()]).status, Some(0));
    let mut boot = command();
    boot.arg("boot").arg(&image).args([
        "--board=qemu_virt_riscv64",
        "--config=release",
        "--exit-status",
    ]);
    let raw = boot.output().unwrap().stdout;
    let live = boot.arg("--program").arg(&target.path).output().unwrap().stdout;
    fs::write(&log, &raw).unwrap();
    let saved = Text::of(command().arg("symbolize").arg(&log).arg(&target.path));
    assert_eq!(saved.text, String::from_utf8_lossy(&live));
    saved.has_in_order(&[&at("greet", "null")]);

    let another = programs.native(QemuVirtAarch64).path;
    let mismatch = Text::of(command().arg("symbolize").arg(&log).arg(another));
    mismatch.has_in_order(&["from another program", "futex-dump 1 "]);
    mismatch.lacks(" greet ");

    // Each digit of the dump may be damaged, and the log may end anywhere.
    let raw = String::from_utf8_lossy(&raw);
    let dump = raw[raw.find("futex-dump").unwrap()..].as_bytes();
    let (mut random, mut damaged) = (fastrand::Rng::with_seed(1), Vec::new());
    for _ in 0..40 {
        let mut copy = dump[..random.usize(dump.len() / 2..=dump.len())].to_vec();
        for _ in 0..3 {
            let at = random.usize(copy.len() / 8..copy.len());
            copy.splice(at..=at, ["f", "0", "%", " ", "ffffffff"][random.usize(..5)].bytes());
        }
        damaged.extend(copy.into_iter().chain([b'\n']));
    }
    let text = String::from_utf8(symbolize(&damaged, &[target.path]).unwrap()).unwrap();
    assert!(
        text.contains(" greet at ") && text.contains("the rest of this dump is missing"),
        "{text}"
    );
}

fn a_trace_has_the_names_of_locks_and_threads(_: &Programs) {
    let folder = tempfile::tempdir().unwrap();
    let mut run = command();
    run.args(["run", "bugs.c", "--threads=2", "--config=debug", "--trace"]).arg(folder.path());
    Text::interrupted(&mut run);
    let summary = fs::read_to_string(folder.path().join("summary.txt")).unwrap();
    let row = summary.lines().find(|row| row.starts_with("accounts "));
    assert!(
        row.is_some_and(|it| it.ends_with("app.2 (auditor) behind app.1 (teller)")),
        "{summary}"
    );
}

fn gdb_attaches_with_the_printed_command(_: &Programs) {
    let mut run = command();
    run.args(["run", "bugs.c", "--threads=2", "--config=release", "--gdb"]);
    Text::interrupted_after(&mut run, ".gdb'\n", |shown| {
        let attach = shown.lines().last().unwrap();
        let script = format!(
            "{attach} -batch -ex 'break audit' -ex continue -ex backtrace -ex 'print journal'"
        );
        let gdb = Text::of(Command::new("sh").args(["-c", &script]));
        gdb.has_in_order(&[
            "breakpoint 1, main (",
            "Breakpoint 2, audit ()",
            " in run_task (",
            "$1 = {",
        ]);
    });
}

fn a_rust_program_shows_its_deadlock_its_threads_and_its_panic(_: &Programs) {
    const SOURCE: &str = include_str!("bugs.rs.in");
    let folder = tempfile::tempdir().unwrap();
    let std = root().join("components/std");
    let manifest = format!(
        "[package]\nname = 'bugs'\nedition = '2024'\n[dependencies]\nmicrokit-futex-std.path = {std:?}\n"
    );
    fs::create_dir(folder.path().join("src")).unwrap();
    fs::write(folder.path().join("src/main.rs"), SOURCE).unwrap();
    fs::write(folder.path().join("Cargo.toml"), manifest).unwrap();
    fs::copy(root().join("Cargo.lock"), folder.path().join("Cargo.lock")).unwrap();
    let mut run = command();
    run.current_dir(folder.path()).args(["run", "Cargo.toml", "--threads=3", "--config=release"]);

    let at = |function: &str, comment: &str| {
        format!(
            "{function} at src/main.rs:{}\n",
            harness::line_of(SOURCE, &format!("// {comment}"))
        )
    };
    Text::of(&mut run).has_in_order(&[
        "waits for the lock bugs::JOURNAL, held by app.2 (auditor)",
        &at("transfer", "transfer"),
        &at("audit", "audit"),
        "microkit-futex: 4 threads",
        &at("main", "ask"),
        "app.3 (consumer), priority 110, effective 110: waits on bugs::FILLED",
        &at("consume", "lost"),
        "index out of bounds",
        &at("last_of", "panic"),
        "exited with status 101",
    ]);
}
