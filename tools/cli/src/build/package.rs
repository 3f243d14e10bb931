//! What Cargo must be told to make a static library of a Rust package, even one fresh from `cargo new`.

use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, bail};
use serde_json::Value;

use super::tools::{output_of, read};

/// The profile `pd` of a workspace that does not define one.
const PROFILE: [&str; 4] =
    ["inherits='release'", "panic='abort'", "lto=true", "debug='line-tables-only'"];

pub(super) struct Package {
    pub folder: PathBuf,
    /// The executable to build, if it has no library.
    executable: Option<String>,
    has_profile: bool,
}

impl Package {
    pub fn read(manifest: &Path) -> Result<Self> {
        let manifest = manifest.canonicalize()?;
        let folder = manifest.with_file_name("");
        let arguments = ["metadata", "--quiet", "--no-deps", "--format-version=1"];
        let metadata = output_of(Command::new("cargo").current_dir(&folder).args(arguments));
        let metadata: Value = serde_json::from_str(&metadata?)?;
        let list = |value: &Value| value.as_array().cloned().unwrap_or_default();
        let packages = list(&metadata["packages"]);
        let package = (packages
            .iter()
            .find(|it| it["manifest_path"].as_str() == manifest.to_str()))
        .context("it is a workspace's manifest\n  fix: name the Cargo.toml of one package")?;

        let targets = list(&package["targets"]);
        let names_of = |kind: &str| -> Vec<_> {
            let is_wanted =
                |it: &&Value| it["kind"][0].as_str().is_some_and(|it| it.ends_with(kind));
            targets.iter().filter(is_wanted).filter_map(|it| it["name"].as_str()).collect()
        };
        let executable = match (package["default_run"].as_str(), &names_of("bin")[..]) {
            _ if !names_of("lib").is_empty() => None,
            (Some(name), _) | (None, &[name]) => Some(name.to_owned()),
            _ => bail!("it has several executables\n  fix: name one as `default-run` in [package]"),
        };
        let workspace = Path::new(metadata["workspace_root"].as_str().unwrap_or_default());
        let workspace = read(&workspace.join("Cargo.toml"))?;
        let defines_profile = |line: &str| line.trim().starts_with("[profile.pd]");
        let has_profile = String::from_utf8_lossy(&workspace).lines().any(defines_profile);
        Ok(Self { folder, executable, has_profile })
    }

    /// Adds to a `cargo rustc` command. `root` is the tree with the product's scripts.
    pub fn choose_target_and_profile(&self, root: &Path, cargo: &mut Command) {
        match &self.executable {
            None => cargo.args(["--lib", "--crate-type=staticlib"]),
            Some(name) => cargo
                .args(["--bin", name])
                .env("RUSTC_WORKSPACE_WRAPPER", root.join("tools/scripts/bin-as-library.sh")),
        };
        if !self.has_profile {
            cargo.args(PROFILE.map(|setting| format!("--config=profile.pd.{setting}")));
        }
    }
}
