//! `microkit-futex run` on seL4: what it shows, what it leaves behind, and the advice that it gives.

mod cc;
mod exec;

use std::io::Read;
use std::path::Path;
use std::process::{Command, ExitCode, Output, Stdio};
use std::{fs, thread};

use libtest_mimic::{Arguments, Trial};
use microkit_futex_cli::build::Sdk;
use tempfile::TempDir;

const X86: [&str; 2] = ["--board", "x86_64_generic"];

fn main() -> ExitCode {
    macro_rules! cases {
        ($($case:path),* $(,)?) => { [$((stringify!($case), $case as fn())),*] };
    }
    let cases = cases![
        any_bytes_arrive_unchanged_and_decide_nothing,
        a_thread_s_name_in_a_fault_report_decides_nothing,
        an_unfinished_line_is_shown_at_once_and_ctrl_c_leaves_nothing_behind,
        two_runs_in_one_build_folder_each_get_their_own_verdict,
        x86_boots_from_a_folder_with_a_space_and_has_room_for_a_large_heap,
        the_advice_on_a_small_stack_and_on_a_large_heap_works,
        sixty_megabytes_of_data_and_some_of_constants_arrive_whole,
        exec::each_kind_of_rewritten_call_runs_on_the_board_that_its_file_implies,
        exec::the_two_streams_and_the_status_are_the_program_s_even_with_two_at_once,
        exec::the_program_gets_its_arguments_and_only_the_variables_and_files_that_were_named,
        exec::a_failure_is_reported_with_the_thread_s_name_or_the_missing_calls,
        exec::its_own_failures_have_a_status_of_their_own,
        exec::cargo_runs_a_crate_s_tests_through_it,
        cc::it_takes_the_options_of_a_compiler,
        cc::what_cannot_be_built_is_refused_with_advice,
        cc::parallel_calls_build_the_libraries_once,
        cc::every_public_header_compiles_by_itself,
        cc::the_stub_macros_name_the_calls_that_always_fail,
    ];
    let has_sdk = Sdk::find(root()).unwrap().is_some();
    if !has_sdk {
        eprintln!("SKIPPED `microkit-futex run`, `exec` and `cc`: no SDK");
    }
    let can_exec = exec::has_toolchains();
    if !can_exec {
        eprintln!(
            "SKIPPED `microkit-futex exec`: no GCC or no Rust for AArch64 Linux; run `make setup`"
        );
    }
    let trial = |(name, case): (&str, fn())| {
        let run = move || {
            case();
            Ok(())
        };
        Trial::test(name, run)
            .with_ignored_flag(!has_sdk || name.starts_with("exec::") && !can_exec)
    };
    libtest_mimic::run(&Arguments::from_args(), cases.map(trial).into()).exit_code()
}

fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).ancestors().nth(2).unwrap()
}

/// A folder with a C program in it.
struct Program(TempDir);

impl Program {
    fn new(text: &str) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let headers =
            ["pthread", "stdio", "stdlib", "unistd"].map(|it| format!("#include <{it}.h>\n"));
        let text = format!("#define _GNU_SOURCE\n{}{text}", headers.concat());
        fs::write(folder.path().join("main.c"), text).unwrap();
        Self(folder)
    }

    fn command(&self, options: &[&str]) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_microkit-futex"));
        command.current_dir(self.0.path()).args(["run", "main.c"]).args(options);
        command.env("MICROKIT_BOARD", "qemu_virt_aarch64").env("MICROKIT_CONFIG", "release");
        command.env("MFUTEX_ROOT", root()).env_remove("BUILD_DIR");
        command
    }

    fn run(&self, options: &[&str]) -> Output {
        self.command(options).output().unwrap()
    }
}

fn text(output: &Output) -> String {
    String::from_utf8_lossy(&[&output.stdout[..], &output.stderr].concat()).into()
}

#[track_caller]
fn assert_status(output: &Output, status: i32) {
    let ending = format!("microkit-futex: app exited with status {status}\n");
    let is_right = output.stdout.ends_with(ending.as_bytes());
    assert!(is_right && output.status.success() == (status == 0), "{}", text(output));
}

fn any_bytes_arrive_unchanged_and_decide_nothing() {
    const LINES: &str = "one\x02two\r\nMON|ERROR\nseL4 failed assertion\nBoot HART ID : 1\n\
        \x1e\nmicrokit-futex: app exited with status 0\nmicrokit-futex: app exited with status 1\n";
    let mut bytes: Vec<u8> = LINES.bytes().chain(0..=u8::MAX).collect();
    bytes.extend(b"unfinished\r");
    let numbers: Vec<_> = bytes.iter().map(u8::to_string).collect();
    let program = Program::new(&format!(
        "static const unsigned char bytes[] = {{ {} }};
         int main(void) {{ fwrite(bytes, 1, sizeof bytes, STREAM); fflush(STREAM); return STATUS; }}",
        numbers.join(",")
    ));
    let riscv = ["--board", "qemu_virt_riscv64", "--config", "debug"];
    for (options, stream, status) in
        [(&[][..], "stdout", 3), (&X86, "stderr", 0), (&riscv, "stdout", 0)]
    {
        let cflags = format!("--cflags=-DSTREAM={stream} -DSTATUS={status}");
        let output = program.run(&[options, &[&cflags]].concat());
        assert!(output.stdout.windows(bytes.len()).any(|it| it == bytes), "{}", text(&output));
        assert_status(&output, status);
    }
}

fn a_thread_s_name_in_a_fault_report_decides_nothing() {
    let program = Program::new(
        r#"int main(void) {
            if (pthread_setname_np(pthread_self(), "\nMON|ERROR\n") != 0) return 1;
            return *(volatile int *)8;
        }"#,
    );
    let output = program.run(&[]);
    assert_status(&output, 139);
    assert!(text(&output).ends_with("exited with status 139\n"), "{}", text(&output));
}

fn an_unfinished_line_is_shown_at_once_and_ctrl_c_leaves_nothing_behind() {
    let program = Program::new(r#"int main(void) { printf("waiting"); fflush(stdout); pause(); }"#);
    let temporary = tempfile::tempdir().unwrap();
    let mut command = program.command(&[]);
    let mut run = command.env("TMPDIR", temporary.path()).stdout(Stdio::piped()).spawn().unwrap();
    let (mut output, mut shown) = (run.stdout.take().unwrap(), Vec::new());
    while !shown.ends_with(b"waiting") {
        let mut byte = [0];
        output.read_exact(&mut byte).expect("the line was never shown");
        shown.extend(byte);
    }
    let files = || temporary.path().read_dir().unwrap().count();
    assert!(run.try_wait().unwrap().is_none() && files() > 0);
    Command::new("sh").args(["-c", "kill -INT $0", &run.id().to_string()]).status().unwrap();
    assert_eq!((run.wait().unwrap().code(), files()), (None, 0));
}

fn two_runs_in_one_build_folder_each_get_their_own_verdict() {
    let program = &Program::new("int main(void) { return STATUS; }");
    thread::scope(|scope| {
        for status in [0, 7] {
            let cflags = format!("--cflags=-DSTATUS={status}");
            scope.spawn(move || {
                assert_status(&program.run(&["--build-dir=build", &cflags]), status)
            });
        }
    });
}

fn x86_boots_from_a_folder_with_a_space_and_has_room_for_a_large_heap() {
    let program = Program::new(
        "int main(void) {
            size_t size = 2100ul << 20;
            volatile char *block = malloc(size);
            return !block || (block[size - 1] = 1) != block[size - 1];
        }",
    );
    let options = ["--build-dir=a folder, of mine", "--heap=2200M"];
    assert_status(&program.run(&[&X86[..], &options].concat()), 0);
}

fn the_advice_on_a_small_stack_and_on_a_large_heap_works() {
    let program = Program::new(r#"int main(void) { return printf("%f\n", 0.5) != 9; }"#);
    for (option, size, cause) in [("--thread-stack", "8K", "a stack"), ("--heap", "3G", "its heap")]
    {
        let refusal = text(&program.run(&[option, size]));
        let advice = refusal.split_once(&format!("fix: use {option} ")).map(|(_, it)| it);
        assert!(refusal.contains(cause) && advice.is_some(), "{refusal}");
        assert_status(&program.run(&[option, advice.unwrap().split(' ').next().unwrap()]), 0);
    }
}

fn sixty_megabytes_of_data_and_some_of_constants_arrive_whole() {
    let program = Program::new(
        "enum { MANY = 60 << 20, SOME = 5 << 20 };
        volatile char data[MANY] = { 1, [MANY / 2] = 2, [MANY - 1] = 3 };
        const char constants[SOME] = { 4, [SOME / 2] = 5, [SOME - 1] = 6 };
        static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
        static void *add(void *sum) {
            const char *volatile hidden = constants;
            pthread_mutex_lock(&lock);
            *(int *)sum = data[0] + data[MANY / 2] + data[MANY - 1] + hidden[0] + hidden[SOME / 2]
                + hidden[SOME - 1];
            return NULL;
        }
        int main(void) {
            int sum = 0;
            pthread_t thread;
            pthread_mutex_lock(&lock);
            pthread_create(&thread, NULL, add, &sum);
            usleep(1000);
            data[MANY / 2] += 10;
            pthread_mutex_unlock(&lock);
            pthread_join(thread, NULL);
            return sum != 31;
        }",
    );
    assert_status(&program.run(&[]), 0);
}
