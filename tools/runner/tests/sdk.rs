//! Finding and downloading the SDK, against archives in a temporary folder.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;
use std::process::{Command, Output};

use tempfile::TempDir;

const NAME: &str = "microkit-sdk-2.3.0";
const WRONG: i32 = 1;
const NONE: i32 = 3;

/// A machine with an empty cache, beside a made-up release of some version.
struct Machine(TempDir);

impl Machine {
    fn with_release(version: &str) -> Self {
        let machine = Self(TempDir::with_prefix("with space").unwrap());
        let sdk = machine.path(NAME);
        fs::create_dir_all(sdk.join("bin")).unwrap();
        fs::write(sdk.join("VERSION"), format!("{version}\n")).unwrap();
        // Hard to compress, so that half of the archive holds some of the files.
        let noise: String = (0..50_000_u64).map(|n| (n * n).to_string()).collect();
        fs::write(sdk.join("bin/microkit"), noise).unwrap();
        fs::set_permissions(sdk.join("bin/microkit"), fs::Permissions::from_mode(0o755)).unwrap();
        machine.shell(&format!("tar -czf sdk.tar.gz {NAME}"));
        machine
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn shell(&self, script: &str) -> String {
        let output = Command::new("sh").args(["-c", script]).current_dir(&self.0).output().unwrap();
        assert!(output.status.success(), "{output:?}");
        String::from_utf8(output.stdout).unwrap()
    }

    fn run(&self, variables: &[(&str, &str)]) -> Output {
        let url = format!("file://{}", self.path("sdk.tar.gz").display()).replace(' ', "%20");
        Command::new(runner::root().join("tools/scripts/sdk.sh"))
            .env_clear()
            .env("PATH", std::env::var_os("PATH").unwrap())
            .env("XDG_CACHE_HOME", self.path("cache"))
            .env("SDK_URL", url)
            .envs(variables.iter().copied())
            .output()
            .unwrap()
    }

    /// The SDK's path, or the exit code and message.
    fn find(&self, variables: &[(&str, &str)]) -> Result<PathBuf, (i32, String)> {
        let output = self.run(variables);
        match output.status.code().unwrap() {
            0 => Ok(String::from_utf8(output.stdout).unwrap().trim_end().into()),
            code => Err((code, String::from_utf8(output.stderr).unwrap())),
        }
    }

    fn cached(&self) -> Vec<PathBuf> {
        let entries = self.path("cache/microkit-futex").read_dir().into_iter().flatten();
        entries.map(|entry| entry.unwrap().path()).collect()
    }

    #[track_caller]
    fn assert_fails_cleanly(&self, variables: &[(&str, &str)], code: i32, words: &str) {
        let error = self.find(variables).unwrap_err();
        assert!(error.0 == code && error.1.contains(words), "{error:?}");
        assert_eq!(self.cached(), [] as [PathBuf; 0]);
    }
}

#[test]
fn the_sdk_is_downloaded_into_the_cache_once() {
    let machine = Machine::with_release("2.3.0");
    let sdk = machine.path("cache/microkit-futex").join(NAME);
    assert_eq!(machine.find(&[]), Ok(sdk.clone()));
    fs::remove_file(machine.path("sdk.tar.gz")).unwrap();
    assert_eq!(machine.find(&[]), Ok(sdk.clone()));
    assert_eq!(machine.cached(), [sdk]);
}

#[test]
fn a_named_sdk_comes_before_the_cached_one() {
    let machine = Machine::with_release("2.3.0");
    machine.find(&[]).unwrap();
    let named = machine.path(NAME);
    assert_eq!(machine.find(&[("MICROKIT_SDK", named.to_str().unwrap())]), Ok(named));
}

#[test]
fn the_download_can_be_forbidden() {
    let machine = Machine::with_release("2.3.0");
    machine.assert_fails_cleanly(&[("SDK_DOWNLOAD", "no")], NONE, "SDK_DOWNLOAD=no");
}

#[test]
fn a_broken_download_leaves_nothing_behind() {
    let machine = Machine::with_release("2.3.0");
    let archive = machine.path("sdk.tar.gz");
    let bytes = fs::read(&archive).unwrap();
    fs::write(&archive, &bytes[..bytes.len() / 2]).unwrap();
    machine.assert_fails_cleanly(&[], NONE, "could not unpack");
    fs::remove_file(&archive).unwrap();
    machine.assert_fails_cleanly(&[], NONE, "could not download");
}

#[test]
fn an_older_release_and_another_major_one_are_refused_with_the_reason() {
    for (version, reason) in [
        ("2.2.0", "is Microkit 2.2.0, but this project needs 2.3.0 or a later 2.x: an older one"),
        ("2.2.0-dev", "<cspace>"),
        ("1.4.1", "<cspace>"),
        ("3.0.0", "a new major version"),
        ("two", "no version"),
    ] {
        let machine = Machine::with_release(version);
        machine.assert_fails_cleanly(&[], WRONG, reason);
        let named = machine.path(NAME);
        machine.assert_fails_cleanly(&[("MICROKIT_SDK", named.to_str().unwrap())], WRONG, reason);
    }
}

#[test]
fn every_later_release_is_taken_and_an_unknown_one_gets_one_line_of_notice() {
    for (version, lines) in
        [("2.3.0", 0), ("2.3.0-dev", 0), ("2.3.1", 0), ("2.4.0", 0), ("2.4.1", 1), ("2.10.0", 1)]
    {
        let machine = Machine::with_release(version);
        let output = machine.run(&[("MICROKIT_SDK", machine.path(NAME).to_str().unwrap())]);
        let notice = String::from_utf8(output.stderr).unwrap();
        assert!(output.status.success(), "{notice}");
        assert_eq!(notice.lines().filter(|line| line.contains(version)).count(), lines, "{notice}");
    }
}

#[test]
fn sdk_version_chooses_the_download() {
    let machine = Machine::with_release("2.4.0");
    machine.assert_fails_cleanly(&[], WRONG, "is Microkit 2.4.0, but SDK_VERSION is 2.3.0");
    machine.assert_fails_cleanly(
        &[("SDK_VERSION", "2.1.0")],
        WRONG,
        "SDK_VERSION is Microkit 2.1.0",
    );
    machine.assert_fails_cleanly(&[("SDK_VERSION", "2.4.0/../x")], WRONG, "no version");
    let sdk = machine.path("cache/microkit-futex/microkit-sdk-2.4.0");
    assert_eq!(machine.find(&[("SDK_VERSION", "2.4.0")]), Ok(sdk));
}

#[test]
fn a_named_sdk_that_is_not_there_is_an_error_and_no_reason_to_download() {
    let machine = Machine::with_release("2.3.0");
    let named = machine.path("missing");
    let variables = [("MICROKIT_SDK", named.to_str().unwrap())];
    machine.assert_fails_cleanly(&variables, WRONG, "is not a Microkit SDK");
}

#[test]
fn a_checksum_must_match() {
    let machine = Machine::with_release("2.3.0");
    machine.assert_fails_cleanly(&[("SDK_SHA256", &"0".repeat(64))], WRONG, "SDK_SHA256");
    let sum = machine.shell("sha256sum sdk.tar.gz || shasum -a 256 sdk.tar.gz");
    machine.find(&[("SDK_SHA256", &sum[..64])]).unwrap();
}
