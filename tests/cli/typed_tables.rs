//! A table for each type of node and of edge.

use crate::support::Sandbox;

/// Gives each node its own features back.
const ECHO: &str = "\
dataset:
  nodes:
    - {name: user, path: users.csv, id: user_id, features: age}
    - {name: movie, path: movies.csv, features: [age, genre]}
  edges:
    - {path: rated.csv, src: user_id, dst: movie_id, src_type: user, dst_type: movie}
    - {path: tagged.csv, src_type: movie, dst_type: tag}
  fill: mean
  scale: standard
task: {node_regression: {label: y}}
layers:
  head_of: {forward: 'x[:1] + 0 * mean_in(sum(edge_type))'}
model: [head_of]
train: {epochs: 0}
";

fn cinema() -> Sandbox {
    let sandbox = Sandbox::with_spec(ECHO);
    sandbox.write("users.csv", "user_id,age,y,split\n1,10,0,train\n2,30,1,train\n3,,0,test\n4,50,1,test\n");
    sandbox.write("movies.csv", "id;age;genre\n1;1,5;noir\nx;2,5;farce\n");
    sandbox.write("rated.csv", "user_id,movie_id\n1,1\n2,x\n4,1\n");
    sandbox.write("tagged.csv", "src,dst\nx,1\n");
    sandbox
}

fn rows(sandbox: &Sandbox, flags: &[&str]) -> Vec<String> {
    sandbox.gnnc(&[&["predict", "out"], flags].concat()).succeeds().stdout.lines().map(String::from).collect()
}

#[test]
fn each_type_has_its_own_ids_columns_and_scales() {
    let sandbox = cinema();
    sandbox.on_spec(&["run", "--out", "out"], &[]).succeeds();
    let features = ["--embeddings", "--layers", "0"];
    let expected = [
        "1,user,-1,0,0,0",
        "2,user,1,0,0,0",
        "3,user,0,0,0,0",
        "4,user,3,0,0,0",
        "1,movie,0,-1,0,1",
        "x,movie,0,1,1,0",
        "1,tag,0,0,0,0",
    ];
    assert_eq!(rows(&sandbox, &features)[1..], expected);
    assert_eq!(sandbox.read_table("out/signature/edge_types.parquet").num_rows(), 2);

    sandbox.write("new/users.csv", "user_id,age\n9,40\n");
    sandbox.write("new/movies.csv", "id,age,genre\n9,3,noir\n");
    sandbox.write("new/rated.csv", "user_id,movie_id\n9,9\n");
    sandbox.write("new/tagged.csv", "src,dst\n9,9\n");
    let expected = ["9,user,2,0,0,0", "9,movie,0,2,0,1", "9,tag,0,0,0,0"];
    assert_eq!(rows(&sandbox, &[&features[..], &["--data", "new"]].concat())[1..], expected);
}

#[test]
fn mistakes_name_the_table_that_has_them() {
    let sandbox = cinema();
    for (change, phrase) in [
        ("dataset.nodes.1.name=film", "no edge leads from or to this type"),
        ("dataset.nodes.1.name=user", "an earlier table has this name"),
        ("dataset.nodes.1.name=null", "these nodes have no type"),
        ("dataset.edges.1.dst_type=null", "both `src_type` and `dst_type`"),
        ("dataset.features=age", "list each type's `features`"),
        ("dataset.edges.1.src_type=user", "tagged.csv, column `src`, row 0: \"x\" is not an id in users.csv"),
    ] {
        sandbox.on_spec(&["run"], &[change]).refuses(&[phrase]);
    }
}

/// Even users like even items, and both count from 0.
fn ratings(header: &str) -> String {
    let row = |at: usize| format!("{},{},{}\n", at / 8, (at * 6 + at / 8) % 50, 1 + at % 5);
    format!("{header}\n{}", String::from_iter((0..320).map(row)))
}

#[test]
fn init_keeps_users_and_items_apart() {
    let sandbox = Sandbox::new();
    sandbox.write("ratings.csv", &ratings("user_id,item_id,rating"));
    sandbox.gnnc(&["init", "--data", "ratings.csv"]).succeeds().says(&["the type item", "edge_regression"]);
    let run = ["run", "experiment.yaml", "--out", "out", "--json", "--set", "train.epochs=2"];
    assert_eq!(sandbox.gnnc(&run).succeeds().json()["data"]["nodes"], 40 + 50);
    let best = rows(&sandbox, &["--top", "50", "--from", "user:1"]);
    assert_eq!((best[0].as_str(), best.len()), ("src,dst,src_type,dst_type,rank,score", 1 + 50 - 8));
    assert!(best[1..].iter().all(|row| row.starts_with("1,") && row.contains(",user,item,")));
    sandbox.gnnc(&["predict", "out", "--top", "1", "--from", "1"]).refuses(&["\"user:1\" or \"item:1\""]);
    assert_eq!(rows(&sandbox, &["--top", "1", "--from", "45"]).len(), 2);
}

#[test]
fn init_finds_a_table_for_each_end() {
    let sandbox = Sandbox::new();
    let table = |header, count| {
        format!("{header}\n{}", String::from_iter((0..count).map(|id| format!("{id},{}\n", id * 3))))
    };
    sandbox.write("lab/drugs.csv", &table("id,mass", 40));
    sandbox.write("lab/targets.csv", &table("protein_id,length", 50));
    sandbox.write("lab/binds.csv", &ratings("drug_id,protein_id,strength"));
    let said = ["drugs.csv, with ids in `id`, as the type drug", "as the type protein", "weight: the edges'"];
    sandbox.gnnc(&["init", "--data", "lab"]).succeeds().says(&said);
    let result =
        sandbox.gnnc(&["run", "experiment.yaml", "--json", "--set", "train.epochs=2"]).succeeds().json();
    assert_eq!((&result["data"]["nodes"], &result["data"]["features"]), (&90.into(), &2.into()));
}

#[test]
fn init_passes_over_the_other_tables_of_a_ratings_folder() {
    let sandbox = Sandbox::new();
    sandbox.write("data/ratings.csv", &ratings("userId,movieId,rating"));
    sandbox.write("data/tags.csv", "userId,movieId,tag\n1,1,dull\n");
    for name in ["links", "movies"] {
        let rows = String::from_iter((0..60).map(|id| format!("{id},{}\n", 1950 + id)));
        sandbox.write(&format!("data/{name}.csv"), &format!("movieId,year\n{rows}"));
    }
    sandbox
        .gnnc(&["init", "--data", "data"])
        .succeeds()
        .says(&["the values of `userId`", "nodes: movies.csv"]);
}
