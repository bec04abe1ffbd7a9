// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Each release's example files, in its tool and in today's.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;

use multirsv_compatibility::lost_fields;
use serde_json::Value;

use crate::{released, todays};

static RELEASES: LazyLock<Vec<Release>> = LazyLock::new(|| {
    let release = |folder: PathBuf| Release {
        tool: folder.join("multirsv"),
        examples: folder.join("source/examples"),
    };
    released(&[]).into_iter().map(release).collect()
});

struct Release {
    tool: PathBuf,
    examples: PathBuf,
}

impl Release {
    /// Runs `tool` among the examples, and expects success.
    fn run(&self, tool: &Path, arguments: &[&str]) -> Vec<u8> {
        let mut command = Command::new(tool);
        command.args(arguments).current_dir(&self.examples);
        let output = command.output().unwrap();
        let (status, errors) = (output.status, String::from_utf8_lossy(&output.stderr));
        assert!(status.success(), "{command:?}: {status}\n{errors}");
        output.stdout
    }

    fn json(&self, tool: &Path, arguments: &[&str]) -> Value {
        serde_json::from_slice(&self.run(tool, &[arguments, &["--json"]].concat())).unwrap()
    }

    fn assert_has_fields_of(&self, released: &Value, arguments: &[&str]) {
        let lost = lost_fields(released, &self.json(&todays("multirsv"), arguments));
        assert!(
            lost.is_empty(),
            "{arguments:?} has lost {lost:#?} of {:?}",
            self.tool
        );
    }

    fn assert_keeps_its_fields(&self, arguments: &[&str]) {
        self.assert_has_fields_of(&self.json(&self.tool, arguments), arguments);
    }

    fn plans(&self) -> Vec<String> {
        let files = self.examples.read_dir().unwrap();
        let names = files.map(|file| file.unwrap().file_name().into_string().unwrap());
        names.filter(|name| name.ends_with(".toml")).collect()
    }
}

#[test]
fn plans_open_and_keep_their_fields() {
    for release in &*RELEASES {
        let plans = release.plans();
        assert!(plans.len() >= 5, "{plans:?}");
        for file in &plans {
            let plan: &[&str] = match file.as_str() {
                "paper.toml" => &[file, "--ideal"],
                _ => &[file],
            };
            for command in [
                &["plan"][..],
                &["plan", "--explain"],
                &["simulate", "--duration", "1s"],
            ] {
                release.assert_keeps_its_fields(&[command, plan].concat());
            }
        }
    }
}

#[test]
fn traces_open_and_keep_their_fields() {
    let simulate = ["simulate", "decoder.toml", "--policy", "all", "--trace"];
    for release in &*RELEASES {
        for trace in ["video=decoder.csv", "video=import/frames.csv"] {
            release.assert_keeps_its_fields(&[&simulate[..], &[trace]].concat());
        }
    }
}

#[test]
fn imports_give_plans_that_keep_their_fields() {
    let file = concat!(env!("CARGO_TARGET_TMPDIR"), "/imported.toml");
    for release in &*RELEASES {
        let mut imports = vec![
            &["import/tasks.csv", "import/frames.csv", "import/power.csv"][..],
            &["import/rt-app.json"],
        ];
        if release.examples.join("import/clusters.csv").exists() {
            imports.push(&["import/tasks.csv", "import/clusters.csv"]);
        }
        for files in imports {
            let import =
                |tool| std::fs::write(file, release.run(tool, &[&["import"], files].concat()));
            import(&release.tool).unwrap();
            release.assert_keeps_its_fields(&["plan", file]);

            let planned_then = release.json(&release.tool, &["plan", file]);
            let today = todays("multirsv");
            import(&today).unwrap();
            release.assert_has_fields_of(&planned_then, &["plan", file]);
        }
    }
}
