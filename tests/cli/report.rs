//! `report.html`, in headless Chromium with no network.

use serde_json::{Value, json};

use crate::curves::{rows, sound, text};
use crate::support::{Scratch, repository};

const HOSTILE: &str = "<script>document.title='owned'</script><img src=x onerror=alert(1)>";
/// Runs `look`, and leaves what it returns, with any errors of the page, as all of the document.
const PROBE: &str = "<script>
const $ = selector => [...document.querySelectorAll(selector)];
const texts = selector => $(selector).map(node => node.textContent);
const button = title => $('button').find(node => node.textContent === title);
const open = name => new Promise(done => {
  addEventListener('hashchange', done);
  $('a').find(link => link.textContent === name).click();
});
look().catch(error => errors.push(String(error))).then(found => {
  document.documentElement.textContent = `FOUND${[...new TextEncoder().encode(JSON.stringify({ found, errors }))]}FOUND`;
});
</script>";

/// What a script finds in the page, which must raise no error.
fn browse(scratch: &Scratch, page: &str, script: &str) -> Value {
    let watch = "<main></main><script>const errors = []; onerror = error => errors.push(error); \
                 addEventListener('securitypolicyviolation', event => errors.push(event.blockedURI));</script>";
    let page = String::from_utf8(scratch.read(page)).unwrap().replacen("<main></main>", watch, 1);
    scratch.write(
        "probe.html",
        format!("{page}<script>async function look() {{ {script} }}</script>{PROBE}"),
    );
    let command = "unshare --user --map-root-user --net timeout 120 chromium --headless --no-sandbox --disable-gpu \
                   --user-data-dir=profile --virtual-time-budget=20000 --dump-dom probe.html";
    let ended = scratch.spawn(command.split_whitespace()).wait();
    let bytes =
        ended.stdout.split("FOUND").nth(1).unwrap_or_else(|| panic!("{}", ended.stderr)).split(',');
    let bytes: Vec<u8> = bytes.map(|byte| byte.parse().expect("the script ends")).collect();
    let outcome: Value = serde_json::from_slice(&bytes).unwrap();
    assert_eq!(outcome["errors"], json!([]));
    outcome["found"].clone()
}

#[test]
fn a_curve_has_its_plots_and_observables_and_a_plot_saves_as_svg() {
    let scratch = Scratch::new();
    scratch.write("g.txt", sound(10.0));
    scratch.expect_exit(0, "run g.txt --samples 100 --out out");
    let found = browse(
        &scratch,
        "out/report.html",
        "let blob;
         URL.createObjectURL = saved => { blob = saved; return '#'; };
         HTMLAnchorElement.prototype.click = () => {};
         button('Save SVG').click();
         const saved = new DOMParser().parseFromString(await blob.text(), 'image/svg+xml');
         const count = tag => saved.getElementsByTagNameNS('http://www.w3.org/2000/svg', tag).length;
         const mean = [...$('figure:first-child polyline').at(-1).points];
         const top = mean.reduce((a, b) => (b.y < a.y ? b : a));
         const tick = title => +$('figure:first-child text').find(t => t.textContent === title).getAttribute('x');
         return { plots: $('figure').length, marks: ['polygon', 'polyline'].map(count), cells: texts('td'),
           top: (10 * (top.x - tick('0'))) / (tick('10') - tick('0')), hasNaN: $('main')[0].innerHTML.includes('NaN') };",
    );
    assert_eq!(
        [&found["plots"], &found["marks"], &found["hasNaN"]],
        [&json!(4), &json!([2, 6]), &json!(false)]
    );
    let exact = scratch.json("out/g/summary.json")["peaks"][0]["omega"].as_f64().unwrap();
    assert!((found["top"].as_f64().unwrap() - exact).abs() < 0.3, "{found}");
    assert!(found["cells"].as_array().unwrap().contains(&json!("peak width")));
}

#[test]
fn a_campaign_sorts_and_maps_and_its_names_and_labels_stay_text() {
    let scratch = Scratch::new();
    scratch.write("<script>.txt", sound(10.0));
    scratch.write("=1+1.txt", text(rows(70.0, 1e-4)));
    scratch.write("plain.txt", text(rows(20.0, 1e-2)));
    let rows = format!("<script>.txt,1,{HOSTILE}\n=1+1.txt,2,b\nplain.txt,3,c\n<b>.txt,4,d\n");
    scratch.write("manifest.csv", format!("file,q,<i>\n{rows}"));
    scratch.expect_exit(1, "run --manifest manifest.csv --beta 1 --samples 50 --out out");
    let index = scratch.csv("out/index.csv");
    assert_eq!(index["name"], ["<b>", "<script>", "'=1+1", "plain"]);
    let found = browse(
        &scratch,
        "out/report.html",
        "const byVerdict = texts('tbody a');
         button('q').click();
         button('q').click();
         const [byLabel, maps, cells] = [texts('tbody a'), $('figure image').length, texts('td')];
         const peaks = $('figure svg svg path').map(path => path.getAttribute('d')).join().split('h0').length - 1;
         await open('<script>');
         return { peaks, byVerdict, byLabel, maps, cells, heading: texts('h1')[0], plots: $('figure').length,
           foreign: $('main :is(script, img, b, i)').length, title: document.title };",
    );
    assert_eq!(found["byVerdict"].as_array().unwrap()[..2], ["<b>", "=1+1"]);
    assert_eq!(found["byLabel"], json!(["plain", "=1+1", "<script>", "<b>"]));
    assert!(found["cells"].as_array().unwrap().contains(&json!(HOSTILE)));
    assert_eq!([&found["maps"], &found["plots"], &found["foreign"], &found["peaks"]], [1, 4, 0, 3]);
    assert_eq!([&found["heading"], &found["title"]], ["<script> good", "acctl report"]);

    let drawn = scratch.read("out/report.html");
    std::fs::remove_file(scratch.path("out/report.html")).unwrap();
    assert_eq!(scratch.run_json("report out")["curves"], 4);
    assert!(scratch.read("out/report.html") == drawn);
    assert_eq!(scratch.run_json("report out pl* =1+1 --out two.html")["curves"], 2);
    assert!(scratch.expect_exit(1, "report out nil").stderr.contains("no result named"));
}

#[test]
fn a_large_campaign_is_paged_and_every_curve_has_at_least_its_band() {
    let scratch = Scratch::new();
    scratch.copy(&repository("tests/fixtures/v1/compact/model.safetensors"), "tiny");
    scratch.write("scan", sound(10.0).repeat(520));
    scratch.expect_exit(0, "run scan --model tiny --samples 4 --out out");
    let found = browse(
        &scratch,
        "out/report.html",
        "for (let page = 1; page < 6; page++) button('Next').click();
         const last = texts('tbody a');
         await open('scan_99');
         return [last.length, $('figure').length, $('script[id^=curve]').length];",
    );
    assert_eq!(found, json!([20, 1, 500]));
}

#[test]
fn a_version_1_result_is_drawn() {
    let scratch = Scratch::new();
    for file in ["summary.json", "spectrum.csv", "posterior.npz"] {
        scratch.copy(
            &repository(&format!("tests/fixtures/v1/compact/out/g/{file}")),
            &format!("out/g/{file}"),
        );
    }
    scratch.expect_exit(0, "report out");
    assert_eq!(browse(&scratch, "out/report.html", "return $('figure').length;"), 4);
}
