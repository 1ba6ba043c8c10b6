//! Each format, on a graph small enough to spell out.

use super::{Case, Texts};
use crate::import::{EdgeDirection, ImportOptions};

const WEIGHTED: &str = "src dst weight|0 1 0.5|1 2 1|2 0 2|2 3 4";
const UNDIRECTED: &str = "src dst|0 1|0 2|1 0|1 2|2 0|2 1|2 3|3 2";

pub const TU: Texts = &[
    ("T_A.txt", "2, 1\n1, 2\n3, 4\n3, 3\n"),
    ("T_graph_indicator.txt", "1\n1\n2\n2\n"),
    ("T_graph_attributes.txt", "0.5\n-1\n"),
    ("T_node_labels.txt", "7\n3\n7\n7\n"),
    ("T_node_attributes.txt", "1.5, 2\n0, 0\n1, 1\n2, 2\n"),
    ("T_edge_labels.txt", "5\n5\n6\n7\n"),
];
pub const OGB_TYPED: Texts = &[
    ("raw/num-node-dict.csv", "author,paper\n1,3\n"),
    ("raw/triplet-type-list.csv", "author,writes,paper\npaper,cites,paper\n"),
    ("raw/relations/author___writes___paper/edge.csv", "0,2\n"),
    ("raw/relations/author___writes___paper/num-edge-list.csv", "1\n"),
    ("raw/relations/paper___cites___paper/edge.csv", "0,1\n2,0\n"),
    ("raw/relations/paper___cites___paper/num-edge-list.csv", "2\n"),
    ("raw/node-feat/paper/node-feat.csv", "1,2\n3,4\n5,6\n"),
    ("raw/node-label/paper/node-label.csv", "1\n0\n1\n"),
    ("split/time/nodetype-has-split.csv", "author,paper\nFalse,True\n"),
    ("split/time/paper/train.csv", "2\n"),
    ("split/time/paper/valid.csv", "0\n"),
    ("split/time/paper/test.csv", "1\n"),
];
pub const DGL_TYPED: Texts = &[
    (
        "meta.yaml",
        "dataset_name: shop\nseparator: ';'\nnode_data:\n- {file_name: u.csv, ntype: user}\n\
         - {file_name: i.csv, ntype: item, node_id_field: sku}\nedge_data:\n- {file_name: e.csv, etype: [user, buys, item]}\n",
    ),
    ("u.csv", ";node_id;feat;train_mask;test_mask\n0;1;1,5;True;False\n1;0;2,0;False;True\n"),
    ("i.csv", "sku;feat\n0;[9]\n"),
    ("e.csv", "src_id;dst_id;label\n0;0;4\n"),
];
pub const DGL_GRAPHS: Texts = &[
    (
        "meta.yaml",
        "dataset_name: two\nnode_data: [{file_name: n.csv}]\nedge_data: [{file_name: e.csv}]\ngraph_data: {file_name: g.csv}\n",
    ),
    ("n.csv", "graph_id,node_id,feat\n5,0,\"0.5, 1\"\n5,1,\"2, 3\"\n8,0,\"4, 5\"\n8,1,\"6, 7\"\n"),
    ("e.csv", "graph_id,src_id,dst_id\n8,1,0\n5,0,1\n"),
    ("g.csv", "graph_id,label\n5,1\n8,0\n"),
];
pub const GEOM_GCN: Texts = &[
    ("out1_node_feature_label.txt", "node_id\tfeature\tlabel\n1\t0,3\t4\n0\t2\t5\n"),
    ("out1_graph_edges.txt", "node_id\tnode_id\n1\t0\n"),
];
pub const SYMMETRIC: Texts =
    &[("m.mtx", "%%MatrixMarket matrix coordinate real symmetric\n% note\n\n3 3 2\n2 1 0.5\n 2  2 3e0\n")];
pub const PAIR: Texts = &[
    ("nodes.csv", "name,age,label\nz,1.5,x\n007,2,y\n7,3,x\n"),
    ("edges.csv", "To,From,weight,note\n7,z,2,hi\nz,007,1,\n"),
];

#[test]
fn numpy_arrays_of_any_order_width_and_byte_order() {
    for case in ["arrays.npz", "arrays"].map(|name| Case::fixture(name).imported()) {
        assert_eq!(
            case.table("nodes"),
            "id features label split|0 1,0 1 train|1 0,-2 0 -|2 0.5,0 1 train|3 0,0 2 test"
        );
        assert_eq!(case.table("edges"), WEIGHTED);
        assert_eq!(case.try_import(&Default::default()).unwrap().notes, ["left out the arrays pos"]);
    }
    for name in ["csr.npz", "coo.npz", "dense.npy"] {
        assert_eq!(Case::fixture(name).imported().table("edges"), WEIGHTED, "{name}");
    }
    assert_eq!(
        Case::fixture("csc.npz").imported().table("edges"),
        "src dst weight|2 0 2|0 1 0.5|1 2 1|2 3 4"
    );
}

#[test]
fn the_benchmarks_in_npz_files_are_undirected() {
    let [benchmark, heterophilous] =
        ["benchmark.npz", "heterophilous.npz"].map(|name| Case::fixture(name).imported());
    assert_eq!(
        benchmark.table("nodes"),
        "id original_id features label|0 a 1,0 1|1 é 0,-2 0|2 ccc 0.5,0 1|3 d 0,0 2"
    );
    assert_eq!(
        heterophilous.table("nodes"),
        "id features label split_0 split_1|0 1,0 1 train test|1 0,-2 0 val train|2 0.5,0 1 test train|3 0,0 2 test val"
    );
    assert_eq!([benchmark.table("edges"), heterophilous.table("edges")], [UNDIRECTED; 2]);
}

#[test]
fn planetoid_puts_test_nodes_in_their_places() {
    for case in ["planetoid-2", "planetoid-5"].map(|name| Case::fixture(name).imported()) {
        let nodes = "id features label split|0 1,0 1 train|1 0,-2 0 val|2 0,8 2 test|3 0,0 - -|4 7,0 1 test";
        assert_eq!([case.table("nodes"), case.table("edges")], [nodes, "src dst|0 1|1 0|2 4|4 2"]);
    }
}

#[test]
fn a_pickle_is_never_run_and_has_limits() {
    let case = Case::fixture("planetoid-2");
    let refusal = |pickle: &[u8]| {
        case.write("planetoid-2/ind.five.graph", pickle);
        case.refusal()
    };
    assert_eq!(
        refusal(b"\x80\x02cbuiltins\nprint\n)R."),
        "planetoid-2/ind.five.graph: byte 2: the pickle asks for `builtins.print`; pickles are read as data and never run"
    );
    assert!(refusal(&[&b"\x80\x02"[..], &[b'('; 65]].concat()).ends_with("may nest at most 64 deep"));
    assert!(refusal(b"\x80\x04\x8e\xff\xff\xff\xff\xff\xff\xff\x7f.").ends_with("cut short"));
    assert!(refusal(b"\x80\x02Nr\xff\xff\xff\xff.").ends_with("damaged"));
    let shared =
        [&b"\x80\x02}(K\x00]q\x00("[..], &b"K\x01".repeat(100), b"e", &b"K\x00h\x00".repeat(100), b"u."];
    assert!(refusal(&shared.concat()).ends_with("share their lists"));
    case.write("planetoid-2/ind.five.graph", &[&b"\x80\x02"[..], &vec![b'N'; 1 << 20]].concat());
    let error = case.try_import(&ImportOptions { memory: 128 << 20, ..Default::default() }).unwrap_err();
    assert!(error.to_string().starts_with("a pickle's objects do not fit in 128 MiB"), "{error}");
}

#[test]
fn ogb_link_splits_in_both_of_pytorchs_formats() {
    for case in ["ogb-links", "ogb-links-old"].map(|name| Case::fixture(name).imported()) {
        assert_eq!(
            case.table("edges"),
            "src dst split time|1 2 train 2000|0 1 train 2001|2 0 val 2002|2 3 test 2003"
        );
        assert_eq!(case.table("negatives"), "src dst split|0 3 val|1 3 test|3 0 test");
    }
    let case = Case::fixture("ogb-links");
    std::fs::rename(case.path("in/ogb-links"), case.path("in/ogbl_collab")).unwrap();
    assert!(
        case.imported().table("edges").starts_with("src dst split time|1 2 train 2000|2 1 train 2000|0 1")
    );
}

#[test]
fn ogb_node_tasks_and_typed_graphs() {
    assert_eq!(
        Case::fixture("ogb-nodes").imported().table("nodes"),
        "id features year label split|0 1,0 2001 1 train|1 0,-2 2000 0 val|2 0.5,0 2001 - -|3 0,0 2002 2 train"
    );
    let case = Case::new(OGB_TYPED).imported();
    assert_eq!(
        case.table("nodes"),
        "id type original_id split features label|0 author 0 - 0,0 -|1 paper 0 val 1,2 1|2 paper 1 test 3,4 0|3 paper 2 train 5,6 1"
    );
    assert_eq!(case.table("edges"), "src dst type|0 3 writes|1 2 cites|3 1 cites");

    let case = Case::fixture("ogb-typed").imported();
    assert!(case.table("nodes").contains("|1 drug 1 0,-2,0|2 protein 0 0,0,0.5|"));
    assert_eq!(
        case.table("edges"),
        "src dst split type|1 4 train binds|0 1 train helps|0 2 val binds|1 0 test helps"
    );
    assert_eq!(
        case.table("candidates"),
        "src dst split type dst_negatives|0 2 val binds 3,2|1 0 test helps 1,0"
    );
}

#[test]
fn dgl_ids_count_within_their_type_and_their_graph() {
    let case = Case::new(DGL_TYPED).imported();
    assert_eq!(
        case.table("nodes"),
        "id original_id type split features|0 1 user train 1,5,0|1 0 user test 2,0,0|2 0 item - 0,0,9"
    );
    assert_eq!(case.table("edges"), "src dst type label|1 2 buys 4");
    case.write("meta.yaml", DGL_TYPED[0].1.replace("u.csv", "../u.csv").as_bytes());
    assert_eq!(case.refusal(), "meta.yaml: `../u.csv` points outside the data set's folder");

    let case = Case::new(DGL_GRAPHS).imported();
    assert_eq!(case.table("graphs"), "id original_id label|0 5 1|1 8 0");
    assert_eq!(
        case.table("nodes"),
        "id graph original_id features|0 0 0 0.5,1|1 0 1 2,3|2 1 0 4,5|3 1 1 6,7"
    );
    assert_eq!(case.table("edges"), "src dst|3 2|0 1");
}

#[test]
fn tu_collections_and_geom_gcn_lists_of_features() {
    let case = Case::new(TU).imported();
    assert_eq!(case.table("graphs"), "id label|0 0.5|1 -1");
    assert_eq!(
        case.table("nodes"),
        "id graph features attributes|0 0 0,1 1.5,2|1 0 1,0 0,0|2 1 0,1 1,1|3 1 0,1 2,2"
    );
    assert_eq!(case.table("edges"), "src dst label|0 1 5|1 0 5|2 3 6|3 2 6");
    for (edges, message) in [
        ("1, 2\n2, 3\n", "T_A.txt: row 1: the edge joins two graphs"),
        ("0, 1\n", "T_A.txt: row 0: 0 is not among the 4 nodes, which count from 1"),
        ("1, 2\n", "T_edge_labels.txt: expected a row for each of 1 edges, found 4"),
        ("1, 2\n1, x\n", "T_A.txt, column `column_2`, row 1: expected an integer, found \"x\""),
    ] {
        case.write("T_A.txt", edges.as_bytes());
        assert_eq!(case.refusal(), message);
    }
    assert_eq!(Case::new(GEOM_GCN).imported().table("nodes"), "id features label|0 0,0,1,0 5|1 1,0,0,1 4");
}

#[test]
fn matrix_market_layouts_and_symmetries() {
    assert_eq!(Case::new(SYMMETRIC).imported().table("edges"), "src dst weight|0 1 0.5|1 0 0.5|1 1 3");
    let case = |text: &str| Case::new(&[("m.mtx", &format!("%%MatrixMarket matrix {text}"))]);
    for (text, edges) in [
        ("coordinate pattern general\n2 3 2\n1 3\n2 1\n", "src dst|0 4|1 2"),
        ("coordinate integer skew-symmetric\n2 2 1\n2 1 3\n", "src dst weight|1 0 3|0 1 -3"),
        ("array real general\n2 2\n0\n1.5\n2\n0\n", "src dst weight|1 0 1.5|0 1 2"),
        ("array real symmetric\n2 2\n0\n1.5\n2\n", "src dst weight|0 1 1.5|1 0 1.5|1 1 2"),
    ] {
        assert_eq!(case(text).imported().table("edges"), edges, "{text}");
    }
    let refusal = |text| case(text).refusal();
    assert_eq!(
        refusal("coordinate pattern general\n2 2 2\n1 2\n"),
        "m.mtx: expected a row for each of 2 entries, found 1"
    );
    assert!(refusal("coordinate complex general\n2 2 1\n1 2 0 1\n").contains("the first line must be"));
    assert!(
        refusal("coordinate pattern general\n4000000000 4000000000 1\n1 2\n").contains("too many for its")
    );
}

#[test]
fn edge_lists_number_their_ids_in_ascending_order() {
    let case = |text| Case::new(&[("list.txt", text)]).imported();
    let timed = case("10 9 1 1400000002\n-1 10 2 1400000001\n9 9 3 1400000002\n");
    assert_eq!(timed.table("nodes"), "id original_id|0 -1|1 9|2 10");
    assert_eq!(
        timed.table("edges"),
        "src dst time weight|0 2 1400000001 2|2 1 1400000002 1|1 1 1400000002 3"
    );
    assert_eq!(case("# a comment\n1\t0\n").table("nodes"), "id|0|1");
    assert_eq!(case("source,target\nz,a\nm,NA\n").table("nodes"), "id original_id|0 NA|1 a|2 m|3 z");
    let parts =
        Case::new(&[("part-0.csv", "src,dst\n2,0\n"), ("part-1.csv", "src,dst\n1,2\n"), ("_SUCCESS", "")]);
    assert_eq!(parts.imported().table("edges"), "src dst|2 0|1 2");
    let ratings = case("userId,movieId,rating\n1,1,4.5\n2,1,3\n");
    assert_eq!(ratings.table("nodes"), "id original_id type|0 1 user|1 2 user|2 1 movie");
    assert_eq!(ratings.table("edges"), "src dst rating|0 2 4.5|1 2 3");

    let events = Case::fixture("events").imported();
    assert_eq!(events.table("nodes"), "id original_id features|0 1 0,-2|1 2 0.5,0|2 3 0,0");
    assert_eq!(events.table("edges"), "src dst time label features|1 2 4 1 0.5,0|0 2 5 0 0,-2");
    let triples =
        Case::new(&[("train.txt", "class\tis a\t# 1\n"), ("test.txt", "\"b\t7\tclass\n")]).imported();
    assert_eq!(triples.table("nodes"), "id original_id|0 \"b|1 # 1|2 class");
    assert_eq!(triples.table("edges"), "src dst type split|2 1 is a train|0 2 7 test");
}

#[test]
fn an_undirected_import_keeps_one_copy_of_each_type() {
    let case = Case::new(&[("e.csv", "a,b,type,weight\n1,0,x,1\n0,1,x,2\n0,1,y,3\n1,1,x,4\n")]);
    let options = ImportOptions {
        direction: Some(EdgeDirection::Undirected),
        ends: Some(["b", "a"].map(String::from)),
        ..Default::default()
    };
    case.try_import(&options).unwrap();
    assert_eq!(case.table("edges"), "src dst weight type|0 1 1 x|0 1 3 y|1 0 1 x|1 0 3 y");
}

#[test]
fn tables_keep_their_columns_and_name_a_bad_id() {
    let case = Case::new(PAIR).imported();
    assert_eq!(case.table("nodes"), "id original_id age label|0 z 1.5 x|1 007 2 y|2 7 3 x");
    assert_eq!(case.table("edges"), "src dst weight note|0 2 2 hi|1 0 1 -");
    case.write("edges.csv", b"src,dst\nz,7\nz,q\n");
    assert_eq!(case.refusal(), "edges.csv, column `dst`, row 1: \"q\" is not an id of the nodes");
    case.write("edges.csv", b"src,dst\n,7\n");
    assert_eq!(
        case.refusal(),
        "edges.csv, column `src`, row 0: null is not an id; expected an integer or a string"
    );
    case.write("nodes.csv", b"id,x\na,1\nb,2\na,3\n");
    assert_eq!(case.refusal(), "nodes.csv, column `id`, row 2: \"a\" is also the id of an earlier row");
    assert!(
        Case::new(&[("a.bin", ""), ("b.bin", "")]).refusal().contains("no known format; found a.bin, b.bin.")
    );
}

#[test]
fn jodie_has_more_features_than_names_and_two_kinds_of_id() {
    let text = "user_id,item_id,timestamp,state_label,comma_separated_list_of_features\n\
                0,0,0.0,0,0.5,-1.5\n1,0,36.0,1,2.0,0.25\n";
    let quoted = String::from_iter(text.lines().map(|line| format!("\"{}\"\n", line.replace(',', "\",\""))));
    for text in [text, &quoted, &text.replace('\n', ",\n")] {
        let case = Case::new(&[("wikipedia.csv", text)]).imported();
        assert_eq!(case.table("edges"), "src dst time label features|0 2 0 0 0.5,-1.5|1 2 36 1 2,0.25");
    }
}
