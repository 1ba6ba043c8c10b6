//! Text files that were joined with `cat`, and so repeat their header.

use crate::support::Sandbox;

fn info(edges: &str) -> crate::support::Outcome {
    let sandbox = Sandbox::new();
    sandbox.write("edges.csv", edges);
    sandbox.gnnc(&["data", "info", ".", "--json"])
}

#[test]
fn a_repeated_header_is_skipped_with_a_note() {
    for edges in [
        "src,dst\n1,2\n2,3\nsrc,dst\n3,1\n",
        "src,dst\nann,bo\nbo,cy\nsrc,dst\ncy,ann\n",
        "\u{feff}\"src\",\"dst\"\r\n1,2\r\n2,3\r\n\u{feff}\"src\",\"dst\"\r\n3,1\r\n",
        "src;dst;weight\n1;2;0,5\n2;3;1\nSRC;DST;Weight\n3;1;2\n",
    ] {
        let found = info(edges).succeeds().says(&["edges.csv that repeat its header", ": 1"]).json();
        assert_eq!((&found["nodes"], &found["edges"]), (&3.into(), &3.into()), "{edges}");
    }
}

#[test]
fn a_header_in_another_order_is_refused() {
    info("src,dst\n1,2\ndst,src\n3,1\n").refuses(&["line 3", "another order"]);
}

#[test]
fn a_row_that_may_be_data_is_kept() {
    let found = info("1,2\n2,3\n1,2\n").succeeds();
    assert_eq!((&found.json()["edges"], &*found.stderr), (&3.into(), ""));

    let sandbox = Sandbox::with_spec(
        "dataset: {edges: {path: e.csv, header: true, src: a, dst: b}}\n\
         task: {link_prediction: {split: {random: {train: 1, val: 0}}}}\nmodel: [embedding: 2]\ntrain: {epochs: 1}",
    );
    sandbox.write("e.csv", "a,b\na,b\nb,c\nc,d\nd,a\n");
    assert_eq!(sandbox.result(&[])["data"]["edges"], 4);
    sandbox.write("e.csv", "a,b\n1,2\n2,3\na,b\n3,4\n4,1\n");
    let run = sandbox.on_spec(&["run", "--json"], &[]).succeeds().says(&["repeat its header"]);
    assert_eq!(run.json()["data"]["nodes"], 4);
}

#[test]
fn a_single_column_of_words_may_hold_its_own_name() {
    for (nodes, edges) in [("id\nUS\nID\nFR\n", "src,dst\nUS,ID\n"), ("id\n1\n2\nid\n3\n", "src,dst\n1,3\n")]
    {
        let sandbox = Sandbox::new();
        sandbox.write("nodes.csv", nodes);
        sandbox.write("edges.csv", edges);
        let found = sandbox.gnnc(&["data", "info", ".", "--json"]).succeeds().json();
        assert_eq!(found["nodes"], 3, "{nodes}");
    }
}

#[test]
fn a_first_edge_and_its_reverse_are_no_headers() {
    let sandbox = Sandbox::new();
    sandbox.write("e.csv", "ann,bo\nbo,ann\nu1,u2\nu2,u3\nu3,u4\n");
    sandbox.gnnc(&["data", "import", "e.csv", "out"]).succeeds();
    let found = sandbox.gnnc(&["data", "info", "./out", "--json"]).succeeds().json();
    assert_eq!((&found["nodes"], &found["edges"]), (&6.into(), &5.into()));
}
