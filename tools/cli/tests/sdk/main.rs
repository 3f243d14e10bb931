//! Gives wire's output to the SDK's own tool, which must build an image from it.

mod facts;

use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use libtest_mimic::{Arguments, Trial};
use microkit_futex_cli::board::Board;

const PLANT: &str = include_str!("../samples/plant.system");
const GENERATED: &str = include_str!("../samples/generated.system");
const PARTITIONS: &str = include_str!("../samples/partitions.system");

struct Case {
    name: &'static str,
    system: String,
    config: &'static str,
    options: String,
}

fn cases(board: &str) -> Vec<Case> {
    let case = |name, system: &str, config, options: &str| Case {
        name,
        system: system.to_owned(),
        config,
        options: options.replace("BOARD", board),
    };
    let mut cases = vec![
        case("a_plain_system", PLANT, "release", "--region locks --region frames"),
        case(
            "every_option",
            PLANT,
            "smp-debug",
            "--region locks --unmapped-region secrets --adopt --supervisor manager:worker \
             --add-timer BOARD --withhold-tcb display --async store --server-cpu 1 \
             --server-budget 200:1000 --priority-limit sensor:200 --suspend worker --heartbeat 200",
        ),
        case("the_tick", PLANT, "release", "--region locks --add-timer BOARD --tick 100"),
        case("a_server_on_another_core", PLANT, "smp-release", "--region locks --server-cpu 1"),
        case("scheduling_domains", PARTITIONS, "debug", "--region locks --exclude logger --adopt"),
        case("the_most_clients", &crowd(), "release", "--region locks --adopt --add-timer BOARD"),
    ];
    // The sample's virtual machine and interrupt are written for ARM.
    if board == "qemu_virt_aarch64" {
        let options = "--region net/locks --region net/config --timer timer_driver --adopt";
        cases.push(case("a_generated_system", GENERATED, "debug", options));
    }
    cases
}

fn crowd() -> String {
    let body = r#"<program_image path="client.elf"/><map mr="locks" vaddr="0x2000000"/>"#;
    let pds: String = (0..61)
        .map(|n| format!(r#"<protection_domain name="w{n}">{body}</protection_domain>"#))
        .collect();
    format!(r#"<system><memory_region name="locks" size="0x1000"/>{pds}</system>"#)
}

fn sdk() -> PathBuf {
    let variable = |name| env::var_os(name).filter(|value| !value.is_empty()).map(PathBuf::from);
    variable("MICROKIT_SDK").unwrap_or_else(|| {
        let home = variable("HOME").unwrap_or_default();
        let cache = variable("XDG_CACHE_HOME").unwrap_or(home.join(".cache"));
        let version = variable("SDK_VERSION").unwrap_or("2.3.0".into());
        cache.join(format!("microkit-futex/microkit-sdk-{}", version.display()))
    })
}

fn board_folder(board: &str, case: &Case) -> PathBuf {
    sdk().join("board").join(board).join(case.config)
}

/// Runs `program` in `folder`, where `sdk` is a link to the board's files, and returns its output.
fn run(folder: &Path, program: impl AsRef<Path>, arguments: &str) -> String {
    let mut command = Command::new(program.as_ref());
    let output = command.args(arguments.split_whitespace()).current_dir(folder).output().unwrap();
    let text = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
    assert!(output.status.success(), "{command:?} failed:\n{text}");
    text
}

fn build(board: &str, target: &str, case: &Case) {
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    let absolute = |path: PathBuf| path.canonicalize().unwrap();
    std::os::unix::fs::symlink(absolute(board_folder(board, case)), folder.join("sdk")).unwrap();
    fs::write(folder.join("pd.c"), include_str!("pd.c")).unwrap();
    fs::write(folder.join("app.system"), &case.system).unwrap();
    fs::write(folder.join("net.data"), [7; 5000]).unwrap();
    run(folder, "clang", &format!("{target} -ffreestanding -Isdk/include -c pd.c"));
    for image in
        ["client", "microkit_futex_server", "microkit_futex_timer", "microkit_futex_heartbeat"]
    {
        run(folder, "ld.lld", &format!("pd.o -Lsdk/lib -lmicrokit -Tmicrokit.ld -o {image}.elf"));
    }

    let wire = format!("wire app.system -o build {}", case.options);
    let summary = run(folder, env!("CARGO_BIN_EXE_microkit-futex"), &wire);
    assert!(!summary.contains("could not check"), "{summary}");
    let is_exposed = board == "qemu_virt_riscv64" && case.name == "a_server_on_another_core";
    assert_eq!(summary.contains("see --heartbeat"), is_exposed, "{summary}");
    let arguments =
        format!("build/app.system --search-path build --board {board} --config {}", case.config);
    let log = run(folder, absolute(sdk().join("bin/microkit")), &arguments);
    assert!(!log.contains("WARNING"), "{log}");
    assert!(folder.join("loader.img").is_file());
}

fn main() {
    let has = |program| Command::new(program).arg("--version").output().is_ok();
    let has_tools = has("clang") && has("ld.lld");
    let mut trials = Vec::new();
    for board in Board::ALL {
        let target =
            format!("--target={}-none-elf {}", board.architecture(), board.value("c_flags"));
        for case in cases(&board.to_string()) {
            let (board, target) = (board.to_string(), target.clone());
            let name = format!("the_microkit_tool_builds_{}::{board}", case.name);
            let can_run = has_tools && board_folder(&board, &case).is_dir();
            let trial = Trial::test(name, move || {
                build(&board, &target, &case);
                Ok(())
            });
            trials.push(trial.with_ignored_flag(!can_run));
        }
    }
    trials.extend(facts::trials(has_tools));
    if trials.iter().any(Trial::has_ignored_flag) {
        eprintln!("SKIPPED: the ignored cases need clang, ld.lld and an SDK ($MICROKIT_SDK)");
    }
    libtest_mimic::run(&Arguments::from_args(), trials).exit();
}
