//! Checks who owns the models in the store, and when they are deleted.

use super::members::{ADA, BEN, add_users};
use crate::files::read_tree;
use crate::jobs::deployment::{Deployment, QUICK_FLAGS, StoreKind, field_of_each, on_both_stores};
use crate::support::{assert_contains, repository};

on_both_stores!(a_model_stays_for_as_long_as_a_job_or_a_name_refers_to_it);

fn is_stored(deployment: &Deployment, model: &str) -> bool {
    let hash = deployment.run_json(&format!("model show {model}"))["sha256"].clone();
    deployment.read_stored(&format!("models/{}.safetensors", hash.as_str().unwrap())).is_some()
}

fn a_model_stays_for_as_long_as_a_job_or_a_name_refers_to_it(deployment: Deployment) {
    deployment.copy(&repository("tests/fixtures/v2/pilot/model.safetensors"), "other");
    let jobs = [(); 2].map(|()| deployment.submit(&format!("in/c00001.txt {QUICK_FLAGS}")));
    deployment.work_until_idle();
    for (job, stays) in jobs.iter().zip([true, false]) {
        deployment.expect_exit(0, &format!("wait {job}"));
        deployment.expect_exit(0, &format!("remove {job}"));
        assert_eq!(is_stored(&deployment, "tiny"), stays);
    }

    deployment.expect_exit(0, "model publish tiny --name best");
    deployment.submit("in --model best");
    deployment.expect_exit(0, "cancel last");
    deployment.expect_exit(0, "remove last");
    assert!(is_stored(&deployment, "tiny"));
    deployment.expect_exit(0, "model publish other --name best");
    assert!(!is_stored(&deployment, "tiny") && is_stored(&deployment, "other"));
}

#[test]
fn its_owner_can_remove_a_model_that_no_unfinished_job_needs() {
    let deployment = Deployment::start(StoreKind::Directory);
    add_users(&deployment);
    deployment.expect_exit(0, &format!("model publish tiny --name best {ADA}"));
    assert_contains(
        &deployment.expect_exit(0, &format!("model list --published {BEN}")).stdout,
        "ada",
    );
    let job = deployment.submit(&format!("in --model best {BEN}"));

    deployment.expect_error(1, &format!("model remove best {BEN}"), "ada has published");
    deployment.expect_error(1, &format!("model remove best {ADA}"), &format!("job {job} of ben"));
    deployment.expect_exit(0, &format!("cancel {job} {BEN}"));
    deployment.expect_exit(0, &format!("model remove best {ADA}"));
    assert!(!is_stored(&deployment, "tiny"));
    deployment.expect_error(1, &format!("submit in --model best {BEN}"), "not built in");
    deployment.expect_error(1, &format!("retry {job} {BEN}"), "model has been removed");

    // An upload is seen by its owner alone, and stays for another who has published the same file.
    deployment.submit(&format!("in/c00001.txt {QUICK_FLAGS} {ADA}"));
    let uploads = |user| {
        field_of_each(&deployment.run_json(&format!("model list --uploaded {user}")), "sha256")
    };
    let [hash] = uploads(ADA).try_into().unwrap();
    assert!(uploads(BEN).is_empty());
    deployment.expect_error(1, &format!("model remove {hash} {BEN}"), "you have no model");
    deployment.expect_exit(0, &format!("model publish tiny --name shared {BEN}"));
    let removed = deployment.run_json(&format!("model remove {} {ADA}", &hash[..6]));
    assert_eq!(removed["remaining"][0], "shared");
    assert_eq!([uploads(ADA), uploads(BEN)], [vec![], vec![hash]]);
}

#[test]
fn a_name_gives_no_right_to_delete_anothers_model() {
    let deployment = Deployment::start(StoreKind::Directory);
    add_users(&deployment);
    let job = deployment.submit(&format!("in/c00001.txt {QUICK_FLAGS} {ADA}"));
    deployment.expect_exit(0, &format!("cancel {job} {ADA}"));
    deployment.expect_exit(0, &format!("model publish tiny --name mine {BEN}"));
    assert_eq!(deployment.run_json(&format!("model remove mine {BEN}"))["deleted"], false);
    deployment.expect_exit(0, &format!("retry {job} {ADA}"));
    assert_eq!(deployment.work_until_idle(), 1);
}

#[test]
fn no_model_is_deleted_while_a_record_that_may_refer_to_it_is_damaged() {
    for damaged in ["models/names/", "/job.json"] {
        let mut deployment = Deployment::start(StoreKind::Directory);
        if damaged.starts_with("models") {
            deployment.expect_exit(0, "model publish tiny --name best");
        } else {
            deployment.submit(&format!("in/c00001.txt {QUICK_FLAGS}"));
        }
        let keys = read_tree(&deployment.path("store"));
        let key = keys.keys().find(|key| key.contains(damaged)).unwrap();
        let job = deployment.submit(&format!("in/c00002.txt {QUICK_FLAGS}"));

        deployment.service = None;
        deployment.write_stored(key, b"{");
        deployment.redis.command(&deployment, "FLUSHALL");
        deployment.service = Some(deployment.start_service());
        deployment.expect_exit(0, &format!("cancel {job}"));
        deployment.expect_exit(0, &format!("remove {job}"));
        assert!(is_stored(&deployment, "tiny"), "{damaged}");
    }
}

#[test]
fn a_damaged_result_whose_model_is_gone_fails_and_does_not_wait_for_ever() {
    let deployment = Deployment::start(StoreKind::Directory);
    deployment.expect_exit(0, "model publish tiny --name best");
    let job = deployment.submit(&format!("in/c00001.txt {QUICK_FLAGS}"));
    deployment.work_until_idle();
    deployment.expect_exit(0, &format!("wait {job}"));
    deployment.expect_exit(0, "model remove best");
    deployment.write_stored(&format!("jobs/{job}/results/c00001/posterior.npz"), b"");
    deployment.expect_exit(1, &format!("fetch {job} --out fetched"));
    assert_contains(&deployment.status(&job)["failures"].to_string(), "model has been removed");
}

#[test]
fn of_those_who_publish_a_name_at_once_only_one_gets_it() {
    let deployment = Deployment::start(StoreKind::Directory);
    add_users(&deployment);
    let names = ["alpha", "beta", "gamma", "delta", "kappa", "omega"];
    for name in names {
        let publishing = [(name.into(), ADA), (name.into(), BEN), (name.to_uppercase(), BEN)].map(
            |(name, user)| deployment.start(&format!("model publish tiny --name {name} {user}")),
        );
        let outcomes = publishing.map(|process| process.wait());
        let winners = outcomes.iter().filter(|outcome| outcome.code == Some(0));
        assert_eq!(winners.count(), 1, "{name}");
    }
}

#[test]
fn a_name_that_looks_like_another_is_refused() {
    let deployment = Deployment::start(StoreKind::Directory);
    deployment.expect_exit(0, "model publish tiny --name wide");
    for name in ["w\u{456}de", "Wide", "b0sonic"] {
        deployment.expect_error(2, &format!("model publish tiny --name {name}"), "looks like");
    }
    assert_eq!(field_of_each(&deployment.run_json("model list --published"), "name"), ["wide"]);
}
