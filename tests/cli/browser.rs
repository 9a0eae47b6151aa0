//! Runs a test's JavaScript in a page, in headless Chromium with no network.

use serde_json::{Value, json};

use crate::support::Scratch;

/// This replaces the page's empty `<main>`, so that it collects errors from the start.
const ERROR_COLLECTOR: &str = "<main></main><script>const errors = []; \
    onerror = error => errors.push(error); \
    addEventListener('securitypolicyviolation', event => errors.push(event.blockedURI));</script>";

/// This defines helpers for the test's function `look`, and runs it. It then replaces the document
/// with what `look` returned and the page's errors. They are written as the decimal bytes of their
/// JSON between two `FOUND`s, so that HTML escaping cannot alter them.
const PROBE: &str = "<script>
const $ = selector => [...document.querySelectorAll(selector)];
const texts = selector => $(selector).map(node => node.textContent);
const button = title => $('button').find(node => node.textContent === title);
const open = name => new Promise(done => {
  addEventListener('hashchange', done);
  $('a').find(link => link.textContent === name).click();
});
look().catch(error => errors.push(String(error))).then(found => {
  const bytes = new TextEncoder().encode(JSON.stringify({ found, errors }));
  document.documentElement.textContent = `FOUND${[...bytes]}FOUND`;
});
</script>";

/// `unshare --net` leaves Chromium with no network.
const CHROMIUM: &str = "unshare --user --map-root-user --net timeout 120 \
    chromium --headless --no-sandbox --disable-gpu \
    --user-data-dir=profile --virtual-time-budget=20000 --dump-dom probe.html";

/// Runs `script` in the page as the body of an async function, and returns its value. Neither the
/// script nor the page may raise an error.
pub(crate) fn run_in_page(scratch: &Scratch, page: &str, script: &str) -> Value {
    let page = scratch.read_text(page).replacen("<main></main>", ERROR_COLLECTOR, 1);
    let probed = format!("{page}<script>async function look() {{ {script} }}</script>{PROBE}");
    scratch.write("probe.html", probed);

    let ended = scratch.spawn(CHROMIUM.split_whitespace()).wait();
    let Some(encoded) = ended.stdout.split("FOUND").nth(1) else {
        panic!("{}", ended.stderr);
    };
    let bytes: Vec<u8> =
        encoded.split(',').map(|byte| byte.parse().expect("the script ends")).collect();

    let output: Value = serde_json::from_slice(&bytes).unwrap();
    assert_eq!(output["errors"], json!([]));
    output["found"].clone()
}
