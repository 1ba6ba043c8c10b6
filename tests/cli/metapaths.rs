//! Metapaths as derived relations.

use crate::support::Sandbox;

/// Gives each node, for each edge type, the sum of its sources' features. Those are powers of two, so they name the
/// sources.
const LIBRARY: &str = "\
dataset:
  nodes: [{name: author, path: authors.csv, features: bit}]
  edges:
    - {name: wrote, path: wrote.csv, src_type: author, dst_type: paper}
    - {name: in, path: in.csv, src_type: paper, dst_type: venue}
  undirected: true
  metapaths: {apa: [wrote, rev_wrote], apvpa: [wrote, in, rev_in, rev_wrote]}
  metapaths_only: true
task: {node_regression: {node_type: author, label: bit}}
layers:
  sources: {forward: 'sum_in(edge_type * src(x[:1]))'}
model: [sources, linear: 1]
train: {epochs: 0}
";

fn library() -> Sandbox {
    let sandbox = Sandbox::with_spec(LIBRARY);
    sandbox.write("authors.csv", "id,bit\na,1\nb,2\nc,4\nd,8\ne,16\n");
    sandbox.write("wrote.csv", "src,dst\na,1\nb,1\na,2\nb,2\nb,3\nc,3\nd,4\n");
    sandbox.write("in.csv", "src,dst\n1,x\n2,y\n3,z\n4,x\n");
    sandbox
}

/// For each author, the sources along the edge type with this number.
fn sources(sandbox: &Sandbox, kind: usize, flags: &[&str]) -> Vec<u32> {
    let call = [&["predict", "out", "--embeddings", "--layers", "1"], flags].concat();
    sandbox.gnnc(&call).succeeds().column(&format!("embedding_{kind}"))
}

#[test]
fn each_distinct_pair_of_ends_gets_one_edge() {
    let sandbox = library();
    let (apa, apvpa) = ([3, 7, 6, 8, 0], [11, 15, 6, 11, 0]);
    assert_eq!(sandbox.run_into("out", &[])["data"]["edges"], 8 + 12);
    assert_eq!([0, 1].map(|kind| sources(&sandbox, kind, &[])), [apa, apvpa]);

    assert_eq!(sandbox.run_into("out", &["dataset.metapaths_only=false"])["data"]["edges"], 2 * 11 + 8 + 12);
    assert_eq!([4, 5].map(|kind| sources(&sandbox, kind, &[])), [apa, apvpa]);
    assert_eq!(sandbox.read_table("out/signature/edge_types.parquet").num_rows(), 6);

    sandbox.write("new/authors.csv", "id,bit\np,1\nq,2\n");
    sandbox.write("new/wrote.csv", "src,dst\np,1\nq,2\n");
    sandbox.write("new/in.csv", "src,dst\n1,x\n2,x\n");
    assert_eq!([4, 5].map(|kind| sources(&sandbox, kind, &["--data", "new"])), [[1, 2], [3, 3]]);
}

#[test]
fn a_path_leads_from_its_first_step_to_its_last() {
    let sandbox = library();
    let path =
        ["dataset.metapaths={at: [wrote, in], by: [rev_wrote]}", "task={node_regression: {label: bit}}"];
    sandbox.run_into("out", &path);
    assert_eq!(sources(&sandbox, 0, &[]), [0, 0, 0, 0, 0, 0, 0, 0, 0, 11, 3, 6]);
}

#[test]
fn a_cap_keeps_some_of_each_nodes_sources() {
    let sandbox = library();
    sandbox.run_into("out", &["dataset.metapath_neighbors=2"]);
    for (kept, all) in sources(&sandbox, 1, &[]).into_iter().zip([11, 15, 6, 11, 0u32]) {
        assert!(kept & !all == 0 && kept.count_ones() == all.count_ones().min(2), "{kept} of {all}");
    }
}

#[test]
fn a_metapath_through_a_hub_is_refused_unless_it_is_capped() {
    let sandbox = library();
    let rows = |row: fn(u32) -> String| String::from_iter((0..20_000).map(row));
    sandbox.write("authors.csv", &format!("id,bit\n{}", rows(|id| format!("{id},1\n"))));
    sandbox.write("wrote.csv", &format!("src,dst\n{}", rows(|id| format!("{id},1\n"))));
    sandbox.on_spec(&["run"], &[]).refuses(&["`dataset.metapaths.apa`", "`dataset.metapath_neighbors`"]);
    assert_eq!(sandbox.result(&["dataset.metapath_neighbors=3"])["data"]["edges"], 2 * 3 * 20_000);
}

#[test]
fn held_out_links_give_no_derived_edges() {
    let sandbox = library();
    let rows = "src,dst,split\na,1,train\nb,1,test\nb,3,train\nc,3,train\nd,4,train\n";
    sandbox.write("wrote.csv", rows);
    let keys = [
        "dataset.metapaths={apa: [wrote, rev_wrote]}",
        "task={link_prediction: {relation: wrote}}",
        "layers.of_author.forward=head(x)",
        "model=[sources, of_author]",
    ];
    sandbox.run_into("out", &keys);
    // The training links come first. With the test link, `a` would hear from `b`, and `b` from `a`.
    assert_eq!(sandbox.gnnc(&["predict", "out"]).succeeds().column::<u32>("output")[..4], [1, 6, 6, 8]);
}

#[test]
fn a_derived_edge_weighs_one_and_has_no_features() {
    let sandbox = Sandbox::with_spec(
        "dataset:\n  edges: {path: edges.csv, name: to, encode: {colour: category}}\n  metapaths: {far: [to, to]}\n\
         task: {edge_regression: {label: weight}}\n\
         layers: {data: {forward: 'tail(sum_in(10 * edge_weight + sum(edge_features)))'}}\n\
         model: [data]\ntrain: {epochs: 0}\n",
    );
    sandbox.write("edges.csv", "src,dst,weight,colour,split\n1,2,5,red,train\n2,3,7,red,train\n");
    sandbox.run_into("out", &[]);
    assert_eq!(sandbox.gnnc(&["predict", "out"]).succeeds().column::<u32>("output"), [51, 81]);
}

#[test]
fn mistakes_name_the_step() {
    let sandbox = library();
    let refused = |command, keys: &[&str], phrase| _ = sandbox.on_spec(&[command], keys).refuses(&[phrase]);
    let unfit = "dataset.metapaths.apa=[wrote, rev_in]";
    refused(
        "check",
        &[unfit],
        "step 2, `rev_in`, starts at the node type `venue`, but `wrote` ends at `paper`",
    );
    refused(
        "run",
        &[unfit, "dataset.edges.1.name=null"],
        "step 2, `rev_in`, starts at no node that `wrote` has",
    );
    refused(
        "run",
        &["dataset.metapaths.apa=[wrote, rev_wrot]"],
        "is not an edge type; did you mean `rev_wrote`?",
    );
    refused("run", &["dataset.undirected=false"], "`dataset.undirected: true` adds the reverses");
    refused("run", &["dataset.metapaths.in=[wrote, in]"], "already has an edge type of this name");
    refused("check", &["dataset.metapaths={}"], "`metapaths_only` needs `metapaths`");
}
