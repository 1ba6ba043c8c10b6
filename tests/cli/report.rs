//! `gnnc report`. `tests/tools` has the tests in a browser.

use std::fs;

use serde_json::{Value, json};

use crate::support::{GCN, Sandbox};

fn train(sandbox: &Sandbox, out: &str, overrides: &[&str]) -> Value {
    sandbox.on_spec(&["run", "--json", "-o", out], overrides).succeeds().json()
}

/// The page's body, without its script.
fn report(sandbox: &Sandbox, runs: &[&str]) -> String {
    sandbox.gnnc(&[&["report"], runs].concat()).succeeds();
    between(&sandbox.read("report.html"), "<body>", "<script type=\"module\">").into()
}

fn between<'a>(text: &'a str, start: &str, end: &str) -> &'a str {
    let rest = text.split_once(start).unwrap_or_else(|| panic!("no `{start}` in {text}")).1;
    rest.split_once(end).map_or(rest, |parts| parts.0)
}

fn section<'a>(page: &'a str, id: &str) -> &'a str {
    between(page, &format!("<section id=\"{id}\">"), "</section>")
}

/// The text of each cell in the body of the first table.
fn rows(html: &str) -> Vec<Vec<String>> {
    let text = |cell: &str| cell.split('<').filter_map(|part| Some(part.split_once('>')?.1)).collect();
    let cells = |row: &str| row.replace("</th>", "</td>").split_terminator("</td>").map(text).collect();
    between(html, "<tbody>", "</tbody>").split_terminator("</tr>").map(cells).collect()
}

fn figure(score: &Value) -> String {
    format!("{:.4}", score.as_f64().unwrap())
}

#[test]
fn one_run_shows_its_scores_stages_passes_and_mistakes() {
    let sandbox = Sandbox::with_spec(GCN);
    let result = train(&sandbox, "a", &[]);
    let page = report(&sandbox, &["a"]);
    let [val, test] = ["val", "test"].map(|part| figure(&result["metrics"][part]["accuracy"]));
    assert_eq!(rows(section(&page, "results"))[0], ["accuracy", &val, &test]);

    let stages: Vec<String> = rows(section(&page, "stages")).into_iter().map(|row| row[0].clone()).collect();
    assert_eq!(stages, ["load", "compile", "prepare", "train", "evaluate", "save"]);

    let plan = sandbox.on_spec(&["explain", "--format", "json"], &[]).succeeds().json();
    let (passes, shown) = (plan["passes"].as_array().unwrap(), rows(section(&page, "plans")));
    assert_eq!(passes.len(), shown.len());
    for (pass, row) in passes.iter().zip(shown) {
        assert_eq!((row[0] == pass["name"], row[2] == "fired"), (true, pass["fired"] == true));
    }

    let matrix = rows(between(&page, "Confusion matrix", "</section>"));
    let count = |truth: usize, guess: usize| matrix[truth][1 + guess].parse::<f64>().unwrap();
    let all: f64 = (0..9).map(|cell| count(cell / 3, cell % 3)).sum();
    assert_eq!(format!("{:.4}", (0..3).map(|class| count(class, class)).sum::<f64>() / all), test);
}

#[test]
fn runs_are_ranked_on_validation_with_the_keys_that_differ() {
    let sandbox = Sandbox::with_spec(GCN);
    let untrained = train(&sandbox, "runs/a", &["train.epochs=0", "train.monitor=loss"]);
    let trained = train(&sandbox, "runs/b", &["train.epochs=30", "train.monitor=loss", "model.0.gcn.out=12"]);
    let page = report(&sandbox, &["runs/a", "runs/b/", "./runs/a"]);
    assert_eq!(rows(section(&page, "keys")), [["model.0.gcn.out", "12", "8"], ["train.epochs", "30", "0"]]);
    let table = rows(section(&page, "comparison"));
    let found: Vec<[&str; 2]> = table.iter().map(|row| [&row[0], &row[3]].map(String::as_str)).collect();
    let [first, second] = [trained, untrained].map(|result| figure(&result["metrics"]["val"]["loss"]));
    assert_eq!(found, [["b", &first], ["a", &second]]);
    assert_eq!(report(&sandbox, &["runs"]), page);

    train(&sandbox, "runs/c", &["dataset.generate.seed=1", "train.monitor=loss"]);
    let page = report(&sandbox, &["runs"]);
    assert!(page.contains("so they are not ranked") && !page.contains("best on validation"));
}

#[test]
fn seeds_are_shown_together() {
    let sandbox = Sandbox::with_spec(GCN);
    let result = train(&sandbox, "a", &["train.seed=[3, 4]"]);
    let page = report(&sandbox, &["a"]);
    let [mean, deviation] = ["metrics", "std"].map(|field| figure(&result[field]["test"]["accuracy"]));
    assert_eq!(rows(section(&page, "results"))[0][2], format!("{mean} ± {deviation}"));
    assert!(page.contains("class=\"band\"") && page.contains("all 2 seeds and splits together"));
    assert_eq!(rows(between(&page, "Seeds and splits", "</section>"))[1][1], "4");
}

#[test]
fn a_sweep_compares_its_points_with_its_choice_first() {
    let sandbox = Sandbox::with_spec(GCN);
    let sweep =
        "sweep={grid: {train.optimizer.adam.lr: [0, 0.01, 0.1, 1e38]}, halving: {min_epochs: 2, factor: 2}}";
    let sweep = &train(&sandbox, "search", &[sweep, "train.epochs=8"])["sweep"];
    let page = report(&sandbox, &["search"]);
    assert!(page.contains("<h1>search: 4 points</h1>"));
    let table = rows(section(&page, "comparison"));
    assert_eq!((table.len(), &table[0][0]), (4, &format!("point-{}", sweep["best"])));
    for point in sweep["points"].as_array().unwrap() {
        let name =
            format!("point-{}{}", point["point"], point["status"].as_str().unwrap()).replace("finished", "");
        let row = table.iter().find(|row| row[0] == name).expect(&name);
        assert_eq!(row[1], point["values"]["train.optimizer.adam.lr"].to_string());
    }
    assert!(page.contains(">stopped<") && page.contains(">diverged<"));

    fs::remove_file(sandbox.path("search/result.json")).unwrap();
    assert!(report(&sandbox, &["search"]).contains(&format!("point-{}", sweep["best"])));
}

#[test]
fn what_a_folder_has_is_shown_and_the_rest_left_out() {
    let sandbox = Sandbox::with_spec(GCN);
    train(&sandbox, "a", &[]);
    for file in ["plan.json", "plan.svg", "breakdown.json", "history.jsonl"] {
        fs::remove_file(sandbox.path("a").join(file)).unwrap();
    }
    let mut result: Value = serde_json::from_str(&sandbox.read("a/result.json")).unwrap();
    result
        .as_object_mut()
        .unwrap()
        .retain(|field, _| !["stages", "resumed_from_epoch"].contains(&field.as_str()));
    sandbox.write("a/result.json", &result.to_string());
    let page = report(&sandbox, &["a"]);
    assert!(page.contains("Training loss") && page.contains("Scores"));
    assert!(["id=\"plans\"", "id=\"stages\"", "Confusion"].iter().all(|part| !page.contains(part)));

    sandbox.write(
        "killed/history.jsonl",
        "{\"epoch\":1,\"loss\":2}\n{\"epoch\":2,\"loss\":null}\n{\"epoch\":3,\"lo",
    );
    assert!(report(&sandbox, &["killed"]).contains("Training loss"));
    assert_eq!(rows(section(&report(&sandbox, &["killed", "a"]), "comparison"))[1][0], "killedunfinished");
}

#[test]
fn a_damaged_file_is_named_and_the_earlier_report_kept() {
    let sandbox = Sandbox::with_spec(GCN);
    train(&sandbox, "a", &[]);
    report(&sandbox, &["a"]);
    let earlier = sandbox.read("report.html");
    let ragged = json!({"version": 1, "rows": "test", "kind": "confusion", "classes": ["a", "b"], "counts": [[1], [2, 3]]});
    let mut cases = vec![
        ("breakdown.json", ragged.to_string(), "do not fit"),
        ("result.json", json!({"version": 2}).to_string(), "format version 2"),
        ("result.json", json!({"version": 1}).to_string(), "missing field `metrics`"),
        ("spec.yaml", "model: [".into(), "is damaged"),
    ];
    for file in ["result.json", "plan.json", "plan.svg", "history.jsonl", "breakdown.json"] {
        let whole = sandbox.read(&format!("a/{file}"));
        cases.push((file, whole[..whole.len() - 5].into(), "is damaged"));
    }
    for (file, text, cause) in cases {
        let path = format!("a/{file}");
        let whole = sandbox.read(&path);
        sandbox.write(&path, &text);
        sandbox.gnnc(&["report", "a"]).refuses(&[file, cause]);
        sandbox.write(&path, &whole);
    }
    assert_eq!(sandbox.read("report.html"), earlier);

    sandbox.write("other/notes.txt", "");
    sandbox.gnnc(&["report", "other"]).refuses(&["other is not a run folder"]);
    sandbox.gnnc(&["report", "a/result.json"]).refuses(&["it is a file"]);
    sandbox.gnnc(&["report", "absent"]).refuses(&["absent"]);
}

#[test]
fn only_a_report_is_replaced() {
    let sandbox = Sandbox::with_spec(GCN);
    train(&sandbox, "a", &[]);
    sandbox.write("index.html", "<!doctype html><html lang=\"en\"><head><meta charset=\"utf-8\">");
    for taken in ["index.html", "a/result.json", "a"] {
        sandbox.gnnc(&["report", "a", "-o", taken]).refuses(&[taken, "is not a report"]);
    }
    for _ in 0..2 {
        sandbox.gnnc(&["report", "a", "-o", "pages/a.html"]).succeeds();
    }
    assert_eq!(sandbox.list("pages"), ["a.html"]);
}

#[test]
fn text_from_a_run_never_becomes_markup() {
    const TEXT: &str = "\"><x-y>&";
    fn taint(value: &mut Value, key: &str) {
        match value {
            Value::String(text) if key != "kind" => text.push_str(TEXT),
            Value::Array(items) => items.iter_mut().for_each(|item| taint(item, "")),
            Value::Object(entries) => entries.iter_mut().for_each(|(key, value)| taint(value, key)),
            _ => {}
        }
    }

    let sandbox = Sandbox::with_spec(GCN);
    train(&sandbox, "a", &[]);
    train(&sandbox, "b", &[]);
    for path in ["a/result.json", "a/plan.json", "a/breakdown.json"] {
        let mut value =
            serde_json::from_str(&sandbox.read(path).replace("\"f1\"", &json!(TEXT).to_string())).unwrap();
        taint(&mut value, "");
        sandbox.write(path, &value.to_string());
    }
    sandbox.write("a/spec.yaml", &format!("{GCN}# </pre>{TEXT}"));
    sandbox.write("a/plan.svg", &format!("<svg>{TEXT}</svg>"));
    for runs in [&["a"][..], &["a", "b"]] {
        let page = report(&sandbox, runs);
        assert!(page.matches("&quot;&gt;&lt;x-y&gt;&amp;").count() > 20 && !page.contains("<x-y"));
    }
}
