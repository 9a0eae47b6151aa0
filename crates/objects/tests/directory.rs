//! Tests a store in a local directory.

use acctl_objects::{AsyncStore, Credentials, Store};

#[test]
fn a_directory_that_is_gone_is_neither_read_as_empty_nor_made_again() {
    let scratch = tempfile::tempdir().unwrap();
    let directory = scratch.path().join("store");
    let store = Store::directory(&directory).unwrap();
    store.put("a/b", vec![1, 2, 3]).unwrap();
    assert_eq!(store.get("a/b").unwrap(), Some(vec![1, 2, 3]));

    std::fs::remove_dir_all(&directory).unwrap();
    for error in [store.get("a/b").unwrap_err(), store.put("a/c", vec![4]).unwrap_err()] {
        assert!(error.to_string().contains("the store's directory is gone"), "{error}");
    }
    assert!(!directory.exists());
}

#[test]
fn a_directory_without_its_marker_is_not_the_store() {
    let scratch = tempfile::tempdir().unwrap();
    let objects = AsyncStore::open(&scratch.path().into(), Credentials::Environment).unwrap();
    let store = Store::from(objects.marked_by("id"));
    assert!(store.put("a", vec![1]).unwrap_err().is_outage());
    assert!(!scratch.path().join("a").exists());

    std::fs::write(scratch.path().join("id"), "").unwrap();
    store.put("a", vec![1]).unwrap();
    // This fails because of the one key, while the store is there.
    assert!(!store.put("a/b", vec![1]).unwrap_err().is_outage());
}
