//! Follows the manual as a reader would: each `gnnc` command of each page, in order and as written.

use std::fs;

use crate::shipped::files;
use crate::support::{GCN, Sandbox, example, repository};

/// A pattern of a call, a download, and a benchmark. Each has a test of its own.
const NOT_RUN: [&str; 3] = ["data import SOURCE", "data get cora", "doctor --benchmark"];

/// A line's words before any comment. Those in single quotes stay whole.
fn words(line: &str) -> Vec<&str> {
    let of_part =
        |(at, part)| if at % 2 == 1 { vec![part] } else { str::split_whitespace(part).collect::<Vec<_>>() };
    line.split('\'').enumerate().flat_map(of_part).take_while(|&word| word != "#").collect()
}

/// Saves each spec that begins with its file's name, runs each command, and gives all that they printed.
fn follow(page: &str, sandbox: &Sandbox) -> String {
    let mut printed = String::new();
    for block in page.split("```").skip(1).step_by(2) {
        if let Some((name, text)) = block.strip_prefix("yaml\n# ").and_then(|it| it.split_once(".yaml\n")) {
            sandbox.write(&format!("{name}.yaml"), text);
        }
        for call in block.strip_prefix("sh\n").unwrap_or_default().lines() {
            let Some(call) = call.strip_prefix("gnnc ") else { continue };
            if !NOT_RUN.iter().any(|it| call.starts_with(it)) {
                println!("gnnc {call}");
                printed += &sandbox.gnnc(&words(call)).succeeds().stdout;
            }
        }
    }
    printed
}

/// A folder with the files and the runs that a page takes for granted.
fn folder_for(page: &str) -> Sandbox {
    let sandbox = Sandbox::with_spec(GCN);
    let run = |out: &str, overrides: &[&str]| _ = sandbox.run_into(out, overrides);
    let copy_tables = |folder: &str| {
        for name in ["members.csv", "friendships.csv"] {
            sandbox.write(&format!("{folder}/{name}"), &example(&format!("tables/{name}")));
        }
    };
    let ring = |nodes: usize| {
        let edges = (1..nodes).map(|node| format!("n{node},alice\nn{node},n{}\n", node / 2));
        format!("src,dst\n{}", String::from_iter(edges))
    };
    match page {
        "README" => copy_tables("my-tables"),
        "tables" => copy_tables("club"),
        "ci" | "experiments" => sandbox.write("experiment.yaml", GCN),
        "heterogeneous" => {
            let table = |name: &str, header: &str, rows: usize, row: &dyn Fn(usize) -> String| {
                sandbox.write(
                    name,
                    &format!("{header}\n{}", String::from_iter((0..rows).map(|at| row(at) + "\n"))),
                );
            };
            table("customers.csv", "customer_id,age,country,joined,churned", 80, &|at| {
                let churned = if at < 70 { (at % 2).to_string() } else { String::new() };
                format!(
                    "{at},{},{},2024-0{}-11,{churned}",
                    20 + at % 37,
                    ["fr", "de", "it"][at % 3],
                    1 + at % 9
                )
            });
            table("products.csv", "sku,title,price", 10, &|at| {
                format!("s{at},{} tea,{}", ["green", "black"][at % 2], 2 + at)
            });
            table("orders.csv", "customer_id,sku", 160, &|at| {
                format!("{},s{}", at % 80, at % 2 + 2 * (at / 7 % 5))
            });
            table("shelves.csv", "sku,shelf", 10, &|at| format!("s{at},{}", at / 4));
        }
        "alignment" => {
            for side in ["source", "target"] {
                sandbox.write(&format!("networks/{side}/edges.csv"), &ring(40));
                sandbox.write(&format!("other-networks/{side}/edges.csv"), &ring(30));
            }
        }
        "events" => {
            let calls = example("events/calls.csv").replace("p3,", "alice,");
            sandbox.write(
                "calls.csv",
                &calls.lines().take(300).map(|it| it.to_owned() + "\n").collect::<String>(),
            );
            sandbox.write("today.csv", "source,target,date\nalice,p26,2025-02-01 09:00\n");
        }
        "steps" => {
            sandbox.write("readings.csv", &example("forecast/readings.csv"));
            sandbox.write("doors.csv", &doors(&sandbox.read("readings.csv")));
            let series = ["dataset={series: readings.csv, edges: doors.csv}", "task=forecast"];
            for (out, model) in
                [("with-graph", "model=[sage: classes]"), ("other-run", "model=[linear: classes]")]
            {
                run(out, &[&series[..], &[model]].concat());
            }
        }
        "predict" => {
            run("runs/experiment-1", &[]);
            sandbox.gnnc(&["data", "generate", "new-graph", "--nodes=50", "--features=8"]).succeeds();
            sandbox.write("edges.csv", &ring(40));
            run(
                "runs/links-1",
                &["dataset={edges: edges.csv}", "task=link_prediction", "model=[gcn: 4, dot]"],
            );
        }
        "report" => {
            run("runs/gcn", &[]);
            run("runs/gat", &["model=[gat: classes]"]);
            run("runs/search", &["sweep.grid={model.0.gcn.out: [4, 8]}"]);
        }
        _ => {}
    }
    sandbox
}

/// Joins each room of a wide table to the next.
fn doors(readings: &str) -> String {
    let rooms = Vec::from_iter(readings.lines().next().unwrap().split(',').skip(1));
    format!("src,dst\n{}", String::from_iter(rooms.windows(2).map(|pair| pair.join(",") + "\n")))
}

#[test]
fn every_command_of_every_page_works_as_written() {
    let mut followed = 0;
    for path in files(&repository("docs"), "md") {
        let (name, page) = (path.file_stem().unwrap().to_str().unwrap(), fs::read_to_string(&path).unwrap());
        if name != "tutorial" && page.contains("```sh") {
            followed += usize::from(!follow(&page, &folder_for(name)).is_empty());
        }
    }
    assert!(followed >= 12, "{followed}");
}

#[test]
fn the_readme_shows_what_its_spec_prints() {
    let page = fs::read_to_string(repository("README.md")).unwrap();
    let printed = follow(&page, &folder_for("README"));
    let shown = page.split("```text\n").nth(1).unwrap().split("```").next().unwrap();
    for line in shown.lines() {
        assert!(printed.contains(line), "no `{line}` in:\n{printed}");
    }
}

#[test]
fn the_tutorial_ends_where_it_says() {
    let sandbox = Sandbox::new();
    let printed = follow(&fs::read_to_string(repository("docs/tutorial.md")).unwrap(), &sandbox);
    assert!(printed.contains("moved from edges to nodes"), "{printed}");
    assert!(sandbox.read("report.html").contains("alpha.1"));

    sandbox.write("fagcn.yaml", &sandbox.read("fagcn.yaml").replace("alpha * src(h)", "alpha * h"));
    sandbox.gnnc(&["check", "experiment.yaml"]).refuses(&["on edges cannot combine with one on nodes"]);
}

#[test]
fn every_link_leads_to_a_file_and_a_heading() {
    let anchor = |heading: &str| {
        let kept = heading.trim_start_matches('#').trim().to_lowercase().replace(' ', "-");
        kept.replace(|it: char| !it.is_alphanumeric() && !"-_".contains(it), "")
    };
    let (top, mut broken) = (["README.md", "ARCHITECTURE.md"].map(repository), Vec::new());
    for path in files(&repository("docs"), "md").into_iter().chain(top) {
        let page = fs::read_to_string(&path).unwrap();
        let links = page.split("](").skip(1).filter_map(|rest| rest.split(')').next());
        for link in links.filter(|link| !link.contains("://")) {
            let (file, heading) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() { path.clone() } else { path.with_file_name(file) };
            let has_heading =
                |text: String| text.lines().any(|it| it.starts_with('#') && anchor(it) == heading);
            if !target.exists() || !heading.is_empty() && !fs::read_to_string(target).is_ok_and(has_heading) {
                broken.push(format!("{}: {link}", path.display()));
            }
        }
    }
    assert_eq!(broken, [""; 0]);
}
