//! Graph files and other programs' tables, through `data import` and `init`.

use arrow_array::Array;
use arrow_array::cast::AsArray;
use arrow_array::types::{Float32Type, Float64Type, Int64Type, UInt32Type};
use arrow_schema::DataType;

use crate::support::{Outcome, Sandbox, repository};

fn fixture(name: &str) -> String {
    repository("tests/fixtures/import").join(name).to_str().unwrap().into()
}

fn cell(column: &dyn Array, row: usize) -> String {
    let list = |items: &dyn Array| Vec::from_iter((0..items.len()).map(|at| cell(items, at))).join(",");
    match column.data_type() {
        _ if column.is_null(row) => "-".into(),
        DataType::Int64 => column.as_primitive::<Int64Type>().value(row).to_string(),
        DataType::UInt32 => column.as_primitive::<UInt32Type>().value(row).to_string(),
        DataType::Float32 => column.as_primitive::<Float32Type>().value(row).to_string(),
        DataType::Float64 => column.as_primitive::<Float64Type>().value(row).to_string(),
        DataType::Boolean => column.as_boolean().value(row).to_string(),
        DataType::FixedSizeList(..) => list(&column.as_fixed_size_list().value(row)),
        DataType::List(_) => list(&column.as_list::<i32>().value(row)),
        _ => column.as_string::<i32>().value(row).into(),
    }
}

/// The data set in `out`.
struct Imported(Sandbox, Outcome);

impl Imported {
    #[track_caller]
    fn from(sandbox: Sandbox, source: &str) -> Self {
        let outcome = sandbox.gnnc(&["data", "import", source, "out"]).succeeds();
        sandbox.gnnc(&["data", "info", "./out"]).succeeds();
        Self(sandbox, outcome)
    }

    #[track_caller]
    fn fixture(name: &str) -> Self {
        Self::from(Sandbox::new(), &fixture(name))
    }

    #[track_caller]
    fn texts(files: &[(&str, &str)]) -> Self {
        let sandbox = Sandbox::new();
        files.iter().for_each(|(name, text)| sandbox.write(&format!("in/{name}"), text));
        Self::from(sandbox, "in")
    }

    #[track_caller]
    fn column(&self, table: &str, name: &str) -> String {
        let table = self.0.read_table(&format!("out/{table}.parquet"));
        let column =
            table.column_by_name(name).unwrap_or_else(|| panic!("no {name} in {:?}", table.schema()));
        Vec::from_iter((0..column.len()).map(|row| cell(column, row))).join(" ")
    }

    /// Each edge as `source>target`.
    fn edges(&self) -> String {
        let [sources, targets] = ["src", "dst"].map(|end| self.column("edges", end));
        Vec::from_iter(sources.split(' ').zip(targets.split(' ')).map(|(from, to)| format!("{from}>{to}")))
            .join(" ")
    }
}

#[test]
fn every_form_that_networkx_writes_gives_the_same_graph() {
    for name in
        ["networkx.graphml", "networkx.gml", "networkx.net", "networkx.json", "matrix.csv", "matrix.xlsx"]
    {
        let graph = Imported::fixture(name);
        assert_eq!(graph.column("nodes", "original_id"), "Zoë&\"Co\" bob 007 alone", "{name}");
        assert_eq!(graph.edges(), "0>1 1>0 1>2 2>1 2>2", "{name}");
        assert_eq!(graph.column("edges", "weight"), "2.5 2.5 1 1 3", "{name}");
        if name.starts_with("networkx") {
            assert_eq!(graph.column("nodes", "team"), "red blue red red", "{name}");
            assert_eq!(graph.column("edges", "kind"), "a<b a<b - - -", "{name}");
            // networkx writes only strings to Pajek's files.
            assert!(name.ends_with(".net") || graph.column("nodes", "age") == "3 4.5 - -", "{name}");
        }
    }
    assert_eq!(Imported::fixture("savetxt.txt").column("edges", "weight"), "2.5 2.5 1 1 3");
    let list = Imported::fixture("networkx.edgelist");
    assert_eq!((&*list.edges(), &*list.column("edges", "weight")), ("0>1 1>2 2>2", "2.5 1 3"));
}

#[test]
fn igraphs_two_modes_keep_their_direction_and_names() {
    for (name, names, types) in [
        ("igraph.graphml", "name", "false false true"),
        ("igraph.gml", "name", "0 0 1"),
        ("igraph.net", "original_id", "mode_1 mode_1 mode_2"),
    ] {
        let graph = Imported::fixture(name);
        assert_eq!((&*graph.edges(), &*graph.column("edges", "weight")), ("0>2 1>2", "1.5 2"), "{name}");
        assert_eq!((&*graph.column("nodes", names), &*graph.column("nodes", "type")), ("a\"b é&c d", types));
    }
}

#[test]
fn graphml_has_defaults_groups_mixed_directions_and_encodings() {
    let text = r#"<?xml version="1.0" encoding="ISO-8859-1"?><graphml xmlns:y="y">
        <key id="g" for="node" yfiles.type="nodegraphics"/>
        <key id="s" for="all" attr.name="size" attr.type="int"><default>7</default></key>
        <graph edgedefault="directed"><edge source="a" target="g::é" directed="false"/>
        <node id="a"><data key="g"><y:Shape><y:NodeLabel>A &amp; B<y:Model> </y:Model></y:NodeLabel></y:Shape></data></node>
        <node id="g"><graph><node id="g::é"><data key="s"><![CDATA[2]]></data></node></graph></node>
        <edge source="a" target="g"/></graph></graphml>"#;
    let sandbox = Sandbox::new();
    std::fs::write(sandbox.path("drawing.xml"), Vec::from_iter(text.chars().map(|it| it as u8))).unwrap();
    let graph = Imported::from(sandbox, "drawing.xml");
    assert_eq!((&*graph.column("nodes", "original_id"), &*graph.edges()), ("a g::é g", "0>1 0>2 1>0"));
    assert_eq!((&*graph.column("nodes", "size"), &*graph.column("edges", "size")), ("7 2 7", "7 7 7"));
    assert_eq!(graph.column("nodes", "graphics.label"), "A & B - -");
}

#[test]
fn pajek_has_lists_matrices_relations_and_partitions() {
    let network = "% two relations\r\n*Vertices 3\r\n1 \"a b\" 0.1 0.2 ic Red\r\n*Arcslist :1 \"likes\"\r\n1 2 3\r\n\
                   *Matrix :2 \"knows\"\r\n0 0 0\r\n0 0 4\r\n0 0 0\r\n";
    let graph = Imported::texts(&[("x.net", network), ("x.clu", "*Vertices 3\n1\n2\n1\n")]);
    assert_eq!((&*graph.edges(), &*graph.column("edges", "type")), ("0>1 0>2 1>2", "likes likes knows"));
    assert_eq!((&*graph.column("edges", "weight"), &*graph.column("nodes", "partition")), ("1 1 4", "1 2 1"));
}

#[test]
fn a_pajek_weight_that_is_no_number_is_refused() {
    let sandbox = Sandbox::new();
    sandbox.write("x.net", "*Vertices 3\n*Edges\n1 2 2\n2 3 1,5\n");
    sandbox.gnnc(&["data", "import", "x.net", "out"]).refuses(&["line 4", "expected a weight", "1,5"]);
}

#[test]
fn json_may_name_nodes_by_id_or_by_place() {
    for text in [
        r#"{"directed": true, "links": [{"source": 5, "target": 0}], "nodes": [{"id": 0}, {"id": 5}]}"#,
        r#"{"nodes": [{"name": "a"}, {"name": "b"}], "links": [{"source": 1, "target": 0, "value": 2}]}"#,
        r#"{"nodes": [{"id": [0, 0]}, {"id": [0, 1]}], "edges": [{"source": [0, 1], "target": [0, 0]}]}"#,
        r#"{"elements": {"nodes": [{"data": {"id": "a"}}, {"data": {"id": "b"}}], "edges": [{"data": {"source": "b", "target": "a"}}]}}"#,
        r#"{"directed": true, "nodes": [{"id": "a"}, {"id": "b"}], "adjacency": [[], [{"id": "a"}]]}"#,
        r#"{"type":"node","id":"3","labels":["A"]}
           {"type":"node","id":"4","labels":["B"],"properties":{"age":1}}
           {"type":"relationship","id":"0","label":"R","start":{"id":"4"},"end":{"id":"3"}}"#,
    ] {
        assert_eq!(Imported::texts(&[("g.json", text)]).edges(), "1>0", "{text}");
    }
    let table = "{\"src\": 1, \"dst\": 0, \"nodes\": [1]}\n{\"src\": 0, \"dst\": 2, \"nodes\": [2]}\n";
    assert_eq!(Imported::texts(&[("g.json", table)]).edges(), "1>0 0>2");
}

#[test]
fn konects_sides_stay_apart_and_its_counts_hold() {
    let visits = "% bip posweighted\n% 3 3 2\n1 1 5 \n1 2 1 \n2 1 2 \n";
    let names = ("ent.v.shop.name", "North\nSouth\n");
    let graph = Imported::texts(&[("out.v", visits), ("meta.v", "entity-names: person, shop\n"), names]);
    assert_eq!(graph.column("nodes", "type"), "person person person shop shop");
    assert_eq!(graph.column("nodes", "name"), "- - - North South");
    assert_eq!((&*graph.edges(), &*graph.column("edges", "weight")), ("0>3 0>4 1>3", "5 1 2"));
    assert_eq!(Imported::texts(&[("v.tsv", "% bip unweighted\n1\t1\n2\t1\n")]).edges(), "0>2 1>2");
    let timed = Imported::texts(&[("out.t", "% sym unweighted\n1 2 1 20\n2 3 1 10\n")]);
    assert_eq!((&*timed.edges(), &*timed.column("edges", "time")), ("1>2 2>1 0>1 1>0", "10 10 20 20"));
}

#[test]
fn gephis_column_type_gives_the_direction() {
    let nodes = ("x [Nodes].csv", "Id,Label\na,A\nb,B\nc,C\nd,D\n");
    for (kinds, edges) in [
        (["Undirected"; 2], "0>1 1>0 1>2 2>1 2>2"),
        (["Directed"; 2], "0>1 1>2 2>2"),
        (["Directed", "Undirected"], "0>1 1>2 2>2 2>1"),
    ] {
        let [one, other] = kinds;
        let table =
            format!("Source,Target,Type,Id,Weight\na,b,{one},0,1\nb,c,{other},1,2\nc,c,{other},2,3\n");
        let graph = Imported::texts(&[nodes, ("x [Edges].csv", &table)]);
        assert_eq!(graph.edges(), edges);
        assert!(graph.0.read_table("out/edges.parquet").column_by_name("type").is_none());
    }
}

#[test]
fn neo4js_tables_have_id_spaces_labels_and_separate_headers() {
    let graph = Imported::texts(&[
        (
            "films.csv",
            "filmId:ID(Film),code:string,v:float[],x:IGNORE,:LABEL\n1,07,1;2,0,Film\n2,8,3;4,0,Film;Sequel\n",
        ),
        ("people_header.csv", ":ID(Person)|born:int\n"),
        ("people_part1.csv", "2|1964\n"),
        ("roles.csv", ":START_ID(Person),:END_ID(Film),:TYPE\n2,1,ACTED_IN\n2,2,DIRECTED\n"),
        ("notes.txt", "none"),
    ]);
    assert_eq!(graph.column("nodes", "type"), "Film Film:Sequel Person");
    assert_eq!((&*graph.column("nodes", "v"), &*graph.column("nodes", "code")), ("1,2 3,4 -", "07 8 -"));
    assert_eq!((&*graph.edges(), &*graph.column("edges", "type")), ("2>0 2>1", "ACTED_IN DIRECTED"));
    graph.1.says(&["left out notes.txt"]);

    let export = "\"_id\",\"_labels\",\"name\",\"_start\",\"_end\",\"_type\",\"name\"\n\
                  \"7\",\":A\",\"x\",,,,\n\"9\",\":A:B\",\"\",,,,\n,,,\"9\",\"7\",\"R\",\"y\"\n";
    let graph = Imported::texts(&[("all.csv", export)]);
    assert_eq!((&*graph.column("nodes", "type"), &*graph.column("nodes", "name")), ("A A:B", "x -"));
    assert_eq!((&*graph.edges(), &*graph.column("edges", "name")), ("1>0", "y"));
}

#[test]
fn a_matrix_is_told_from_an_edge_list() {
    for (text, edges) in [
        ("0 1 0\n0 0 1\n1 0 0\n", "0>1 1>2 2>0"),
        ("Roads,,\n\n0,1,0\n0,0,1\n1,0,0\n", "0>1 1>2 2>0"),
        ("a,b,c\n0,1,0\n0,0,1\n1,0,0\n", "0>1 1>2 2>0"),
        (";C;A;B\na;;0;1,5\nb;1;0;0\nc;0;2;0\n", "0>1 1>2 2>0"),
        ("\"a\" \"b\" \"c\"\n\"a\" 0 1 0\n\"b\" 0 0 2\n\"c\" 1 0 0\n", "0>1 1>2 2>0"),
        (",tea,golf\nann,1,0\nbo,1,1\ncy,0,1\n", "0>3 1>3 1>4 2>4"),
        ("0 1 5\n1 2 3\n2 0 4\n", "0>1 1>2 2>0"),
    ] {
        assert_eq!(Imported::texts(&[("g.txt", text)]).edges(), edges, "{text}");
    }
    let graph =
        Imported::texts(&[("adj.csv", "0,1,0\n0,0,1\n1,0,0\n"), ("nodes.csv", "id,age\nx,1\ny,2\nz,3\n")]);
    assert_eq!((&*graph.edges(), &*graph.column("nodes", "original_id")), ("0>1 1>2 2>0", "x y z"));
}

#[test]
fn tgb_keeps_its_split_and_its_negatives() {
    let graph = Imported::fixture("tgbl_toy");
    assert_eq!(graph.column("nodes", "original_id"), "n7 n2 n6 n3 n5 n1 n4 n0");
    assert_eq!(
        graph.column("edges", "split"),
        ["train ".repeat(14), "val ".repeat(3), "test ".repeat(3)].concat().trim()
    );
    assert_eq!(graph.column("edges", "negatives"), ["- ".repeat(14), "4,2 ".repeat(6)].concat().trim());
    graph.0.gnnc(&["init", "--data", &fixture("tgbl_toy")]).succeeds().says(&["the column \"negatives\""]);
    graph.0.gnnc(&["run", "experiment.yaml", "--set", "train.epochs=1"]).succeeds();

    let wiki = "user_id,item_id,timestamp,state_label,comma_separated_list_of_features\n0,0,0.0,0,1,2\n1,0,9.0,0,3,4\n";
    let graph = Imported::texts(&[("tgbl-wiki_edgelist_v2.csv", wiki)]);
    assert_eq!((&*graph.edges(), &*graph.column("edges", "features")), ("0>2 1>2", "1,2 3,4"));
    let graph = Imported::texts(&[
        ("thgl-x_edgelist.csv", "ts,head,tail,relation_type\n1,8,9,0\n2,9,8,1\n"),
        ("thgl-x_nodetype.csv", "node_id,node_type\n9,1\n8,0\n"),
    ]);
    assert_eq!((&*graph.column("edges", "type"), &*graph.column("nodes", "type")), ("0 1", "0 1"));
}

#[test]
fn a_workbooks_sheets_are_tables() {
    let graph = Imported::fixture("club.xlsx");
    for (name, start) in [
        ("joined", "2020-01-01 2020-01-02"),
        ("zip", "00 01"),
        ("fee", "0 0.25"),
        ("sport", "rowing chess, blitz"),
    ] {
        assert!(graph.column("nodes", name).starts_with(start), "{name}");
    }
    let sandbox = graph.0;
    std::fs::copy(fixture("club.xlsx"), sandbox.path("club.xlsx")).unwrap();
    let said = ["the sheet `People` of club.xlsx", "left out: the sheet `Notes`", "the column \"sport\""];
    sandbox.gnnc(&["init", "--data", "club.xlsx"]).succeeds().says(&said);
    let run = |set: &str| sandbox.gnnc(&["run", "experiment.yaml", "--json", "--set", set]);
    let data = &run("train.epochs=1").succeeds().json()["data"];
    assert_eq!([&data["nodes"], &data["edges"], &data["features"]], [30, 30, 5]);
    run("dataset.edges.sheet=Tis").refuses(&["club.xlsx", "did you mean `Ties`?"]);
    run("dataset.edges.sheet=null").refuses(&["the sheets `People`, `Ties`", "`sheet`"]);
    run("dataset.edges.path=out/edges.parquet").refuses(&["`sheet` has no effect"]);
}

#[test]
fn an_empty_row_of_ogbs_labels_is_a_row() {
    for (labels, expected) in [("1\n\n0\n\"\"\n\n", "1 - 0 -"), ("1,0\n,\n0,1\n,\n", "1,0 - 0,1 -")] {
        let graph = Imported::texts(&[
            ("raw/num-node-list.csv", "2\n2\n2\n2\n"),
            ("raw/num-edge-list.csv", "1\n1\n1\n1\n"),
            ("raw/edge.csv", "0,1\n0,1\n0,1\n0,1\n"),
            ("raw/graph-label.csv", labels),
            ("split/x/train.csv", "0\n1\n"),
            ("split/x/valid.csv", "2\n"),
            ("split/x/test.csv", "3\n"),
        ]);
        assert_eq!(
            (&*graph.column("graphs", "label"), &*graph.column("graphs", "split")),
            (expected, "train - val -")
        );
    }
}

#[test]
fn damaged_and_hostile_files_are_refused() {
    let sandbox = Sandbox::new();
    let refuses = |name: &str, bytes: &[u8], phrase: &str| {
        std::fs::write(sandbox.path(name), bytes).unwrap();
        sandbox.gnnc(&["data", "import", name, "out"]).refuses(&[name, phrase]);
        assert!(!sandbox.path("out").exists());
    };
    for (name, phrase) in [
        ("networkx.graphml", "cut short"),
        ("networkx.gml", "line"),
        ("networkx.json", "cut short"),
        ("networkx.net", "cut short"),
        ("club.xlsx", "cannot be read"),
    ] {
        let whole = std::fs::read(fixture(name)).unwrap();
        refuses(name, &whole[..whole.len() / 2], phrase);
    }
    let entities = r#"<!DOCTYPE g [<!ENTITY a "x">]><graphml><graph><node id="n"><data key="k">&a;</data>"#;
    for (name, text, phrase) in [
        ("a.graphml", format!("<graphml><graph>{}", "<node id='a'><graph>".repeat(999)), "at most 64 deep"),
        ("a.graphml", entities.into(), "entities are not read"),
        ("a.graphml", "<graphml><graph/><graph/></graphml>".into(), "several graphs"),
        ("a.gml", format!("graph [ {}", "a [ ".repeat(9999)), "at most 64 deep"),
        ("a.gml", "graph [ node [ id 1 ] edge [ source 1 target 2 ] ]".into(), "\"2\", which is not the id"),
        ("a.gml", "graph [ node [ id 1 ]\nnode [ id 1 ] ]".into(), "line 2"),
        ("a.json", format!("{{\"nodes\": {}", "[".repeat(9999)), "recursion limit"),
        ("a.net", "*Vertices 4000000000\n*Edges\n1 2\n".into(), "too many for its size"),
        ("a.net", "*Vertices 2\n*Edges\n1 3\n".into(), "line 3"),
        ("out.a", "% bip unweighted\n% 1 4000000000 3\n1 1\n".into(), "too many nodes"),
        ("out.a", "% asym unweighted\n% 5 3 3\n1 2\n".into(), "declares 5 edges"),
        ("a.csv", ",a,b,c\na,0,1,0\nb,1,0,0\n".into(), "\"c\" has no row"),
    ] {
        refuses(name, text.as_bytes(), phrase);
    }
    // The size that the directory of a zip file gives its last part.
    let mut bomb = std::fs::read(fixture("club.xlsx")).unwrap();
    let entry = bomb.windows(4).rposition(|bytes| bytes == b"PK\x01\x02").unwrap();
    bomb[entry + 24..entry + 28].copy_from_slice(&(1u32 << 30).to_le_bytes());
    refuses("bomb.xlsx", &bomb, "unpacks to more than");
}
