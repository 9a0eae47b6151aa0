//! Tests what an installed binary gives with no checkout and no cluster: presets, completions and
//! Slurm scripts.

use crate::support::{Scratch, repository};

#[test]
fn every_config_is_built_in_and_a_file_of_the_same_name_wins() {
    let scratch = Scratch::new();
    let files: Vec<_> =
        repository("configs").read_dir().unwrap().map(|entry| entry.unwrap().path()).collect();
    assert_eq!(scratch.run_json("presets").as_array().unwrap().len(), files.len());
    for file in files {
        let name = file.file_stem().unwrap().display();
        let printed = scratch.expect_exit(0, &format!("presets {name}")).stdout;
        assert_eq!(printed, std::fs::read_to_string(&file).unwrap());
    }

    assert_eq!(scratch.run_json("train --config smoke --out run --steps 1")["step"], 1);
    scratch.write("smoke", "steps = 'many'");
    scratch.expect_error(1, "train --config smoke --out other", "many");
}

#[test]
fn bash_completes_commands_and_flags() {
    let scratch = Scratch::new();
    scratch.write("acctl.bash", scratch.expect_exit(0, "completions bash").stdout);
    let script = "source acctl.bash; COMP_WORDS=(acctl slurm train --part); COMP_CWORD=3; \
                  _acctl acctl --part train; echo ${COMPREPLY[*]}";
    let completions = scratch.spawn(["bash", "-c", script].into_iter()).wait().stdout;
    assert_eq!(completions, "--partition\n");
}

#[test]
fn a_dry_run_prints_a_script_and_a_job_that_could_not_work_is_refused() {
    let scratch = Scratch::new();
    let train = "slurm train --config smoke --out run --dry-run";
    let flags = "-N 2 -p gpu -A physics -t 2-0 --gpus a100:4 --devices cpu --sbatch=--qos=high";
    let script = scratch.expect_exit(0, &format!("{train} {flags}")).stdout;
    let options =
        "nodes=2 ntasks=2 partition=gpu account=physics time=2-0 gpus-per-task=a100:4 qos=high";
    for option in options.split(' ') {
        assert!(script.contains(&format!("\n#SBATCH --{option}\n")), "{option}\n{script}");
    }
    let with_gpus = scratch.expect_exit(0, &format!("{train} --gpus 2 --devices cpu:0,1")).stdout;
    assert!(with_gpus.contains("\n#SBATCH --cpus-per-task=8\n"), "{with_gpus}");
    assert!(!scratch.path("run").exists());

    scratch.write("bad.txt", "words");
    let campaign = "slurm campaign --out out --dry-run";
    let refusals = [
        (2, format!("{train} --partition a\nb"), "one line"),
        (2, format!("{train} --sbatch=touch"), "long form"),
        (2, format!("{train} --time 2:00"), "3 minutes"),
        (2, format!("{train} --nodes 3 --workers 2"), "idle"),
        (2, format!("{train} --gpus 1"), "--features cuda"),
        (1, "slurm train --config none.toml --out run --dry-run".into(), "none.toml"),
        (1, "slurm workers".into(), "names no job service"),
        (1, format!("{campaign} bad.txt"), "no input can be read"),
        (1, format!("{campaign} bad.txt --model none"), "none"),
        (2, format!("{campaign} --list -"), "stdin"),
    ];
    for (code, arguments, cause) in refusals {
        let ended = scratch.expect_exit(code, &arguments);
        assert!(ended.stdout.is_empty(), "{arguments}: {ended:?}");
        assert!(ended.stderr.contains(cause), "{arguments}: {ended:?}");
    }
}
