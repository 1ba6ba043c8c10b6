//! Each distinct plan: the passes' decisions, and the picture.

use super::html::{Html, HtmlElement, el, remark, table};
use super::records::PassRecord;
use super::run::ReportedRun;
use super::words::{counted, duration};

fn passes(run: &ReportedRun) -> &[PassRecord] {
    run.plan.as_ref().map_or(&[], |plan| &plan.explain.passes)
}

fn notes(run: &ReportedRun) -> &[String] {
    run.plan.as_ref().map_or(&[], |plan| &plan.explain.notes)
}

pub fn section(runs: &[ReportedRun]) -> Html {
    let mut groups: Vec<Vec<&ReportedRun>> = Vec::new();
    for run in runs.iter().filter(|run| run.plan.is_some() || run.picture.is_some()) {
        let is_same = |other: &ReportedRun| {
            (&other.picture, passes(other), notes(other)) == (&run.picture, passes(run), notes(run))
        };
        match groups.iter_mut().find(|group| is_same(group[0])) {
            Some(group) => group.push(run),
            None => groups.push(vec![run]),
        }
    }
    let fold = |(index, group): (usize, &Vec<&ReportedRun>)| {
        if runs.len() == 1 {
            return el("div.card.body").child(plan(group[0]));
        }
        let users = el("span.users").children(group.iter().map(|run| run.mark(run.label())));
        let summary = el("summary").child(el("b").child(counted(group.len() as u64, "run"))).child(users);
        el("details.card").flag("open", index == 0).child(summary).child(el("div.body").child(plan(group[0])))
    };
    groups.iter().enumerate().map(fold).collect()
}

fn plan(run: &ReportedRun) -> Html {
    let head = ["Pass", "Promise", "Decision", "Why"].map(|name| el("th").child(name));
    let decisions =
        (!passes(run).is_empty()).then(|| table(head, passes(run).iter().map(decision)).class("whole"));
    // In an image, an SVG file can run no script and load nothing.
    let picture = run.picture.as_ref().map(|svg| {
        let image = el("img").attr("alt", "The plan's stages and kernels, and what flows between them");
        el("div.picture").child(image.attr("src", data_url(svg)))
    });
    decisions.into_iter().chain(notes(run).iter().map(remark)).chain(picture).collect()
}

fn decision(pass: &PassRecord) -> HtmlElement {
    let saving = pass
        .saved_seconds
        .map(|seconds| el("small").child(format!(" (saves about {} a step)", duration(seconds))));
    let verdict =
        if pass.fired { el("span.badge.good").child("fired") } else { el("span.badge").child("declined") };
    el("tr")
        .class_if(!pass.fired, "faint")
        .child(el("th.key").child(&pass.name))
        .child(el("td").child(pass.class.replace('_', " ")))
        .child(el("td").child(verdict))
        .child(el("td.prose").child(&pass.reason).child(saving))
}

fn data_url(svg: &str) -> String {
    let mut url = String::from("data:image/svg+xml,");
    for byte in svg.bytes() {
        if byte.is_ascii_alphanumeric() || b" =/.,:-_()".contains(&byte) {
            url.push(byte.into());
        } else {
            url += &format!("%{byte:02X}");
        }
    }
    url
}
