//! Tests `report.html` in a browser.

use serde_json::json;

use crate::browser::run_in_page;
use crate::curves::{as_text, gaussian_rows, sound_curve, understated_rows};
use crate::support::{Scratch, assert_contains, repository};

/// This label would run code if the page took it for HTML.
const HTML_LABEL: &str = "<script>document.title='owned'</script><img src=x onerror=alert(1)>";

#[test]
fn a_curve_has_its_plots_and_observables_and_a_plot_saves_as_svg() {
    let scratch = Scratch::new();
    scratch.write("g.txt", sound_curve(10.0));
    scratch.expect_exit(0, "run g.txt --samples 100 --engine network --out out");
    let found = run_in_page(
        &scratch,
        "out/report.html",
        "let blob;
         URL.createObjectURL = saved => { blob = saved; return '#'; };
         HTMLAnchorElement.prototype.click = () => {};
         button('Save SVG').click();
         const saved = new DOMParser().parseFromString(await blob.text(), 'image/svg+xml');
         const svg = 'http://www.w3.org/2000/svg';
         const count = tag => saved.getElementsByTagNameNS(svg, tag).length;

         // The estimate's highest point is converted to ω by way of the ticks at 0 and 10.
         const estimate = [...$('figure:first-child polyline').at(-1).points];
         const top = estimate.reduce((a, b) => (b.y < a.y ? b : a));
         const labels = $('figure:first-child text');
         const tick = title => +labels.find(label => label.textContent === title).getAttribute('x');
         return {
           plots: $('figure').length,
           marks: ['polygon', 'polyline'].map(count),
           cells: texts('td'),
           top: (10 * (top.x - tick('0'))) / (tick('10') - tick('0')),
           hasNaN: $('main')[0].innerHTML.includes('NaN'),
         };",
    );

    assert_eq!(found["plots"], json!(5));
    assert_eq!(found["marks"], json!([2, 6]));
    assert_eq!(found["hasNaN"], json!(false));
    let exact = scratch.json("out/g/summary.json")["peaks"][0]["omega"].as_f64().unwrap();
    assert!((found["top"].as_f64().unwrap() - exact).abs() < 0.3, "{found}");
    assert!(found["cells"].as_array().unwrap().contains(&json!("peak width")));
}

#[test]
fn a_line_is_quoted_and_the_smeared_spectrum_and_the_resolution_their_plots() {
    let scratch = Scratch::new();
    let line = |tau: f64| [tau, (-9.0 * tau).exp() + (9.0 * (tau - 1.0)).exp(), 1e-4];
    scratch.write("g.txt", as_text((0..=40).map(|i| line(f64::from(i) / 40.0))));
    scratch.expect_exit(0, "run g.txt --samples 100 --resolution 0.1 --out out");
    let found = run_in_page(
        &scratch,
        "out/report.html",
        "return {
           text: $('main')[0].textContent,
           hasNaN: $('main')[0].innerHTML.includes('NaN'),
         };",
    );
    assert_eq!(found["hasNaN"], json!(false));
    for part in ["lineat 9.0", "smeared by 10 %", "resolved width", "from the exact sampler"] {
        assert_contains(found["text"].as_str().unwrap(), part);
    }
}

#[test]
fn a_campaign_sorts_and_maps_and_its_names_and_labels_stay_text() {
    let scratch = Scratch::new();
    scratch.write("<script>.txt", sound_curve(10.0));
    scratch.write("=1+1.txt", as_text(understated_rows(70.0)));
    scratch.write("plain.txt", as_text(gaussian_rows(20.0, 1e-2)));
    let rows = format!("<script>.txt,1,{HTML_LABEL}\n=1+1.txt,2,b\nplain.txt,3,c\n<b>.txt,4,d\n");
    scratch.write("manifest.csv", format!("file,q,<i>\n{rows}"));
    scratch.expect_exit(1, "run --manifest manifest.csv --beta 1 --samples 50 --out out");
    let index = scratch.csv("out/index.csv");
    assert_eq!(index["name"], ["<b>", "<script>", "'=1+1", "plain"]);

    let found = run_in_page(
        &scratch,
        "out/report.html",
        "const byVerdict = texts('tbody a');
         button('q').click();
         button('q').click();
         const byLabel = texts('tbody a');
         const maps = $('figure image').length;
         const cells = texts('td');
         const paths = $('figure svg svg path').map(path => path.getAttribute('d'));
         const peaks = paths.join().split('h0').length - 1;

         await open('<script>');
         return {
           peaks, byVerdict, byLabel, maps, cells,
           heading: texts('h1')[0],
           plots: $('figure').length,
           foreign: $('main :is(script, img, b, i)').length,
           title: document.title,
         };",
    );
    assert_eq!(found["byVerdict"].as_array().unwrap()[..2], ["<b>", "=1+1"]);
    assert_eq!(found["byLabel"], json!(["plain", "=1+1", "<script>", "<b>"]));
    assert!(found["cells"].as_array().unwrap().contains(&json!(HTML_LABEL)));
    assert_eq!(found["maps"], 1);
    assert_eq!(found["plots"], 5);
    assert_eq!(found["foreign"], 0);
    assert_eq!(found["peaks"], 3);
    assert_eq!(found["heading"], "<script> good");
    assert_eq!(found["title"], "acctl report");

    // `acctl report` draws the same page again from the stored results.
    let drawn = scratch.read("out/report.html");
    std::fs::remove_file(scratch.path("out/report.html")).unwrap();
    assert_eq!(scratch.run_json("report out")["curves"], 4);
    assert!(scratch.read("out/report.html") == drawn);
    assert_eq!(scratch.run_json("report out pl* =1+1 --out two.html")["curves"], 2);
    scratch.expect_error(1, "report out nil", "no result named");
}

#[test]
fn unrelated_curves_get_a_plot_each_and_a_map_has_its_colour_bar() {
    let scratch = Scratch::new();
    scratch.write("a.txt", sound_curve(10.0));
    scratch.write("b.txt", sound_curve(20.0));
    scratch.write("manifest.csv", "file,beta\na.txt,1\nb.txt,2\n");
    scratch.expect_exit(0, "run --manifest manifest.csv --samples 50 --real-time 1 --out out");
    let found = run_in_page(
        &scratch,
        "out/report.html",
        "const count = () => ['figure', 'figure image', 'linearGradient'].map(tag => $(tag).length);
         const apart = count();
         const over = $('select')[1];
         over.selectedIndex = 0;
         over.dispatchEvent(new Event('change'));
         const mapped = count();
         await open('a');
         return { apart, mapped, text: $('main')[0].textContent };",
    );
    assert_eq!(found["apart"], json!([2, 0, 0]));
    assert_eq!(found["mapped"], json!([1, 1, 1]));
    assert_contains(found["text"].as_str().unwrap(), "Re c(t) in blue");
    assert!(!found["text"].as_str().unwrap().contains("diffusion"));
}

#[test]
fn a_large_campaign_is_paged_and_every_curve_has_at_least_its_band() {
    let scratch = Scratch::new();
    scratch.copy(&repository("tests/fixtures/v1/compact/model.safetensors"), "tiny");
    scratch.write("scan", sound_curve(10.0).repeat(520));
    scratch.expect_exit(0, "run scan --model tiny --samples 4 --out out");
    let found = run_in_page(
        &scratch,
        "out/report.html",
        "for (let page = 1; page < 6; page++) button('Next').click();
         const last = texts('tbody a');
         await open('scan_99');
         return {
           rowsOnLastPage: last.length,
           plots: $('figure').length,
           curvesInDetail: $('script[id^=curve]').length,
         };",
    );
    assert_eq!(found, json!({ "rowsOnLastPage": 20, "plots": 1, "curvesInDetail": 500 }));
}

#[test]
fn a_version_1_result_is_drawn() {
    let scratch = Scratch::new();
    for file in ["summary.json", "spectrum.csv", "posterior.npz"] {
        let stored = repository(&format!("tests/fixtures/v1/compact/out/g/{file}"));
        scratch.copy(&stored, &format!("out/g/{file}"));
    }
    scratch.expect_exit(0, "report out");
    assert_eq!(run_in_page(&scratch, "out/report.html", "return $('figure').length;"), 4);
}
