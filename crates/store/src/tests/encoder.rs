//! The column encoder: each kind's features, what they are fitted on, and what a saved encoder makes of new data.

use arrow_array::builder::{ListBuilder, StringBuilder};

use super::*;
use crate::Encoding::{self, Calendar, Category, Log, Number, Rank, Set, Text};
use crate::{Features, Fill, GraphKind, Level, Scale, Spellings, TableFile, TableFiles, TransformSource};

fn named(columns: &[(&str, Encoding)]) -> Vec<(String, Encoding)> {
    columns.iter().map(|&(name, kind)| (name.into(), kind)).collect()
}

fn encoding(columns: &[(&str, Encoding)]) -> ReadOptions {
    let mut options = ReadOptions::default();
    options.encodings.nodes = vec![named(columns)];
    options
}

fn fitting(fill: Option<Fill>, scale: Option<Scale>) -> TransformSource {
    TransformSource::Fit { categorical: Vec::new(), fill, scale }
}

/// Options that apply a data set's transforms, after they have been through JSON.
fn as_saved(trained: &Dataset) -> ReadOptions {
    let saved = serde_json::from_str(&serde_json::to_string(&trained.transforms).unwrap()).unwrap();
    ReadOptions { encode: TransformSource::Apply(saved), ..Default::default() }
}

fn cells<'a>(texts: impl IntoIterator<Item = &'a str>) -> ArrayRef {
    Arc::new(texts.into_iter().map(|text| (!text.is_empty()).then_some(text)).collect::<StringArray>())
}

fn column(values: ArrayRef) -> Folder {
    Folder::of_nodes(values.len() as i64, &[("x", values)])
}

/// The column `x` as `kind`, fitted on its first `train` rows.
fn fitted(folder: &Folder, kind: Encoding, train: u32) -> Dataset {
    let set = folder.load_with(encoding(&[("x", kind)])).unwrap();
    set.fitted_on(Level::Nodes, &Vec::from_iter(0..train)).unwrap().unwrap()
}

fn rows(set: &Dataset) -> Vec<Vec<f32>> {
    dense_features(set).chunks(set.features.width()).map(<[_]>::to_vec).collect()
}

fn csv(folder: &Folder, name: &str, text: &str) -> TableFile {
    std::fs::write(folder.path().join(name), text).unwrap();
    TableFile { path: folder.path().join(name), ..Default::default() }
}

fn of_csv(nodes: &str) -> Folder {
    let folder = Folder::new();
    csv(&folder, "nodes.csv", nodes);
    csv(&folder, "edges.csv", "src,dst\n0,0\n");
    folder
}

#[track_caller]
fn assert_near(found: &[f32], expected: &[f64]) {
    let is_near = found.iter().zip(expected).all(|(&a, b)| (f64::from(a) - b).abs() < 1e-6);
    assert!(is_near && found.len() == expected.len(), "{found:?}\nis not\n{expected:?}");
}

#[test]
fn numbers_logarithms_and_ranks_are_fitted_on_the_training_rows() {
    let folder = column(floats([Some(1.0), Some(-3.0), None, Some(8.0), Some(4.5), Some(1e6), None]));
    assert_eq!(
        rows(&fitted(&folder, Number, 4)),
        [[1.0, 0.0], [-3.0, 0.0], [2.0, 1.0], [8.0, 0.0], [4.5, 0.0], [1e6, 0.0], [2.0, 1.0]]
    );
    // Without a gap in training there is no flag.
    let (two, four) = (libm::log(2.0), libm::log(4.0));
    assert_near(&dense_features(&fitted(&folder, Log, 2))[..3], &[two, -four, (two - four) / 2.0]);
    let ranks = Vec::from_iter(rows(&fitted(&folder, Rank, 4)).into_iter().map(|row| row[0]));
    assert_near(&ranks, &[0.5, 1.0 / 6.0, 0.5, 5.0 / 6.0, 4.0 / 6.0, 5.0 / 6.0, 0.5]);

    let seconds = column(floats([Some(1.7e9), Some(1.7e9 + 2.0), Some(1.7e9 + 1.0), None]));
    let options = ReadOptions { encode: fitting(None, Some(Scale::Standard)), ..encoding(&[("x", Number)]) };
    let scaled = seconds.load_with(options).unwrap().fitted_on(Level::Nodes, &[0, 1]).unwrap().unwrap();
    assert_eq!(dense_features(&scaled), [-1.0, 1.0, 0.0, 0.0]);

    let options = ReadOptions { encode: fitting(Some(Fill::Zero), None), ..encoding(&[("x", Number)]) };
    let lists = column(lists(&[&[1.0, 2.0], &[]])).load_with(options).unwrap();
    assert_eq!(rows(&lists), [[1.0, 2.0, 0.0], [0.0, 0.0, 1.0]]);
    assert_eq!(dense_features(&fitted(&column(texts("1970-01-03 1970-02-01")), Number, 2)), [2.0, 31.0]);
}

#[test]
fn rare_and_unseen_categories_share_a_feature() {
    let trained = fitted(&column(texts("b a b a once - test test")), Category, 6);
    let (a, b, other) = ([1.0, 0.0, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, 1.0]);
    assert_eq!(rows(&trained), [b, a, b, a, other, [0.0; 3], other, other]);
    let later = column(texts("new B a once b")).load_with(as_saved(&trained)).unwrap();
    assert_eq!(rows(&later), [other, b, a, other, b]);
    assert_eq!(
        later.notes(),
        [
            "`x` of nodes.parquet has values that were rare or unseen in training, and share a feature; rows: 2"
        ]
    );

    let spelt = column(texts("Oslo Oslo oslo"));
    assert!(
        spelt
            .message(spelt.load_with(encoding(&[("x", Category)])))
            .contains("row 2 (id 2): \"oslo\" differs")
    );
    let options = ReadOptions { spellings: Some(Spellings::Merge), ..encoding(&[("x", Category)]) };
    assert_eq!(rows(&spelt.load_with(options).unwrap()), [[1.0, 0.0]; 3]);
}

#[test]
fn codes_keep_their_spelling_and_match_across_formats() {
    let versions = fitted(&of_csv("id,x\n0,1.1\n1,1.10\n2,1.1\n3,1.10\n"), Category, 4);
    assert_eq!(rows(&versions)[..2], [[1.0, 0.0, 0.0], [0.0, 1.0, 0.0]]);
    let whole = fitted(&column(ints([7, 7, 8, 8])), Category, 4);
    let later = of_csv("id,x\n0,8.0\n1,7\n2,\n3,07\n").load_with(as_saved(&whole)).unwrap();
    assert_eq!(rows(&later), [[0.0, 1.0, 0.0], [1.0, 0.0, 0.0], [0.0; 3], [0.0, 0.0, 1.0]]);
}

#[test]
fn a_set_has_the_same_features_however_it_is_written() {
    let expected = [[1.0, 1.0, 0.0], [1.0, 1.0, 1.0], [0.0; 3]];
    for written in [
        ["Drama|War", "War | Drama|War|Noir|Crime, True", ""],
        ["Drama;War", "War;Drama;Noir", ""],
        ["Drama, War", "War,Drama,Noir", ""],
        ["['Drama', 'War']", "['War' 'Drama' \"Kids' TV, old\"]", "[]"],
        ["[\"Dram\\u0061\", \"War\"]", "{War,Drama,\"Film Noir\"}", "{}"],
        ["[10, 20]", "[20 10 30]", ""],
    ] {
        assert_eq!(rows(&fitted(&column(cells(written)), Set, 3)), expected, "{written:?}");
    }
    let mut genres = ListBuilder::new(StringBuilder::new());
    genres.append_value([Some("Drama"), Some("War")]);
    genres.append_value([Some("War"), None, Some("Drama"), Some("Noir")]);
    genres.append_null();
    let lists = column(Arc::new(genres.finish()));
    assert_eq!(rows(&fitted(&lists, Set, 3)), expected);
    assert_eq!(rows(&fitted(&lists, Category, 3)), expected);

    // The run's separator holds, whatever the new rows have.
    let trained = fitted(&column(cells(["Crime, True|War", "Crime, True|War"])), Set, 2);
    assert_eq!(
        rows(&column(cells(["Crime, True"])).load_with(as_saved(&trained)).unwrap()),
        [[1.0, 0.0, 0.0]]
    );
}

#[test]
fn text_has_the_tf_idf_of_words_and_pairs_that_training_rows_share() {
    let folder = column(cells(["red fox, red", "Red FOX!", "red hen", "owl", "fox red", "hen hen", ""]));
    let rows = rows(&fitted(&folder, Text, 4));
    let sorted = |row: &[f32]| {
        let mut values = row[..3].to_vec();
        values.sort_by(f32::total_cmp);
        values
    };
    let unit = |weights: [f64; 3]| weights.map(|it| it / libm::sqrt(weights.iter().map(|it| it * it).sum()));
    // The terms are `red`, `fox` and `red fox`, and then comes the flag.
    let (red, fox) = (1.0 + libm::log(5.0 / 4.0), 1.0 + libm::log(5.0 / 3.0));
    assert_near(&sorted(&rows[0]), &unit([fox, fox, red * (1.0 + libm::log(2.0))]));
    assert_near(&sorted(&rows[1]), &unit([red, fox, fox]));
    assert_near(&sorted(&rows[2]), &[0.0, 0.0, 1.0]);
    assert_near(&sorted(&rows[4]), &unit([0.0, red, fox]));
    for row in [3, 5, 6] {
        assert_eq!(rows[row], [0.0, 0.0, 0.0, 1.0]);
    }
}

#[test]
fn a_saved_encoder_reads_other_scripts_unseen_words_and_a_cell_of_a_megabyte() {
    let phrases =
        ["図書館で本を読む", "ฉันชอบอ่านหนังสือ", "Привет мир", "مرحبا بالعالم", "नमस्ते दुनिया", "Café 🎉"];
    let trained = fitted(&column(cells(phrases.into_iter().chain(phrases))), Text, 12);
    let apply = |texts: &[&str]| {
        let lines = String::from_iter(texts.iter().enumerate().map(|(id, text)| format!("{id},{text}\n")));
        rows(&of_csv(&format!("id,x\n{lines}")).load_with(as_saved(&trained)).unwrap())
    };
    let known = rows(&trained);
    assert_eq!(apply(&phrases), known[..6]);
    assert_eq!(apply(&["ПРИВЕТ МИР unseen", "ｃａｆｅ\u{301} 🎉"]), [known[2].clone(), known[5].clone()]);

    // A part of a sentence without spaces is like that sentence, and like no other.
    let parts = apply(&["本を読んだ", "อ่านหนังสือ", "γειά σου"]);
    let likeness = |a: &[f32], b: &[f32]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f32>();
    for (at, part) in parts.iter().enumerate() {
        let alike = Vec::from_iter((0..6).filter(|&row| likeness(part, &known[row]) > 0.0));
        assert_eq!(alike, Vec::from_iter((at < 2).then_some(at)));
    }
    assert_eq!(parts[2].last(), Some(&1.0));

    let long = [
        format!("{} Привет мир", "unseen words ".repeat(90_000)),
        format!("{} Привет мир", "x".repeat(1 << 20)),
    ];
    assert_eq!(apply(&[&long[0], &long[1]]), [known[2].clone(), known[2].clone()]);
}

#[test]
fn the_calendar_has_the_hour_the_weekday_and_the_month() {
    // 1 April 2024 was a Monday.
    let expected = [1.0, 0.0, 0.0, 1.0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0];
    let unix = |unit: i64| ints([Some(1_711_951_200 * unit), None]);
    for times in [cells(["2024-04-01 06:00", ""]), cells(["2024-04-01T08:00+02:00", ""]), unix(1), unix(1000)]
    {
        assert_near(&dense_features(&fitted(&column(times), Calendar, 1)), &expected);
    }
}

#[test]
fn bad_cells_and_damaged_encoders_are_errors() {
    for (values, kind, problem) in [
        (texts("1 two"), Log, "row 1: expected a number, found \"two\"; for words, use `category`"),
        (floats([1.0, f64::INFINITY]), Rank, "row 1 (id 1): expected a finite number, found inf"),
        (floats([1.0, 1e300]), Number, "row 1 (id 1): 1e300 does not fit 32 bits"),
        (lists(&[&[1.0, 2.0], &[3.0]]), Number, "row 1 (id 1): expected 2 numbers, found 1"),
        (lists(&[&[0.5], &[0.1]]), Text, "row 0 (id 0): expected text"),
        (ints([1999, 2001]), Calendar, "row 0 (id 0): expected a date, or a Unix time"),
        (texts("2024-01-31 soon"), Calendar, "row 1: expected a date"),
        (texts("- -"), Set, "the column has no values"),
    ] {
        let folder = column(values);
        let message = folder.message(folder.load_with(encoding(&[("x", kind)])));
        assert!(message.starts_with("nodes.parquet, column `x`") && message.contains(problem), "{message}");
    }

    let folder = column(texts("a a"));
    let saved = serde_json::to_string(&fitted(&folder, Text, 2).transforms).unwrap();
    for (old, new) in
        [("\"counts\":[2]", "\"counts\":[]"), ("\"encoding\":\"text\"", "\"encoding\":\"rank\"")]
    {
        let encode = TransformSource::Apply(serde_json::from_str(&saved.replace(old, new)).unwrap());
        let outcome = folder.load_with(ReadOptions { encode, ..Default::default() });
        assert_eq!(folder.message(outcome), "the transform of `x` is damaged");
    }
}

#[test]
fn an_error_names_every_column_that_new_data_lacks() {
    let columns =
        [("age", ints([1, 2])), ("bio", texts("a a")), ("tags", texts("b b")), ("town", texts("c c"))];
    let options = ReadOptions {
        features: Some(names("age")),
        ..encoding(&[("bio", Text), ("tags", Set), ("town", Category)])
    };
    let trained = Folder::of_nodes(2, &columns).load_with(options).unwrap();
    let later = Folder::of_nodes(2, &columns[2..3]);
    assert_eq!(
        later.message(later.load_with(as_saved(&trained))),
        "nodes.parquet: no column `age` or `bio` or `town`; found `id`, `tags`"
    );
}

#[test]
fn each_node_type_keeps_one_block_of_the_features() {
    let folder = Folder::new();
    let table = |name: &str, text| TableFile {
        name: Some(name.into()),
        roles: vec![("features", "n".into())],
        ..csv(&folder, &format!("{name}.csv"), text)
    };
    let edges = csv(&folder, "edges.csv", "src,dst\n0,0\n");
    let files = TableFiles {
        nodes: vec![
            table("user", "id,n,x\n0,5,a\n1,6,a\n2,7,b\n3,8,b\n"),
            table("film", "id,n,x\n0,3,c\n1,4,c\n"),
        ],
        edges: vec![TableFile { end_types: Some(["user".into(), "film".into()]), ..edges }],
        ..Default::default()
    };
    let mut options =
        ReadOptions { structural: Some(crate::StructuralFeatures::Constant), ..Default::default() };
    options.encodings.nodes = vec![named(&[("x", Category)]); 2];
    let set =
        Dataset::read_tables(&files, &options).unwrap().fitted_on(Level::Nodes, &[0, 1]).unwrap().unwrap();
    let columns = set.transforms.feature_columns().into_iter().map(|it| (it.features, it.nodes.unwrap()));
    assert_eq!(Vec::from_iter(columns), [(0..1, 0..4), (1..3, 0..4), (3..4, 4..6), (4..6, 4..6)]);
    assert_eq!(rows(&set)[2], [7.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0]);
    assert_eq!(rows(&set)[5], [0.0, 0.0, 0.0, 4.0, 1.0, 0.0, 1.0]);
    let options = ReadOptions { structural: options.structural, ..as_saved(&set) };
    assert_eq!(Dataset::read_tables(&files, &options).unwrap().features, set.features);
}

/// Dense rows would be 5 × 10⁹ numbers, so the test also fails by time or memory if a step visits them.
#[test]
fn many_categories_cost_their_non_zeros() {
    let lines = String::from_iter((0..100_000).map(|id| format!("{id},c{},{}\n", id / 2, id % 7)));
    let options = ReadOptions {
        features: Some(names("n")),
        encode: fitting(None, Some(Scale::Standard)),
        ..encoding(&[("x", Category)])
    };
    let set = of_csv(&format!("id,x,n\n{lines}")).load_with(options).unwrap();
    assert_eq!(set.features.width(), 50_002);
    assert!(matches!(&*set.features, Features::Sparse(sparse) if sparse.values.len() <= 200_000));
}

#[test]
fn edges_take_categories_gaps_and_dates_and_are_fitted_on_their_training_rows() {
    let folder = Folder::new();
    let text = "src,dst,km,via,day\n2,1,1,web,1970-01-01\n0,1,,pos,1970-01-03\n1,0,3,web,1970-01-01\n0,2,101,web,1970-01-05\n";
    let roles = Vec::from_iter(["km", "via", "day"].map(|name| ("features", name.into())));
    let files =
        TableFiles { edges: vec![TableFile { roles, ..csv(&folder, "e.csv", text) }], ..Default::default() };
    let wanted =
        |options| ReadOptions { edge_features: true, pair_features: true, undirected: true, ..options };
    let options =
        wanted(ReadOptions { encode: fitting(Some(Fill::Mean), Some(Scale::MinMax)), ..Default::default() });
    let read = |kind| Dataset::read_tables(&files, &ReadOptions { kind, ..options.clone() }).unwrap();
    let set = read(GraphKind::LabelledEdges).fitted_on(Level::Edges, &[0, 1, 2]).unwrap().unwrap();
    let expected = [[0.0, 0.0, 1.0, 0.0], [0.5, 1.0, 0.0, 1.0], [1.0, 0.0, 1.0, 0.0], [50.0, 0.0, 1.0, 2.0]];
    assert_eq!(set.pair_features.as_ref().unwrap().values, expected.as_flattened());
    // The edges are in the order of their destinations, and the added reverses follow the stored ones.
    assert_eq!(
        set.edge_features.as_ref().unwrap().values,
        [2, 3, 0, 1, 3, 0].map(|row| expected[row]).as_flattened()
    );
    let later = Dataset::read_tables(&files, &wanted(as_saved(&set))).unwrap();
    assert_eq!(later.edge_features, set.edge_features);

    let view = read(GraphKind::Links).with_message_edges(&[true, true, true, false]).unwrap();
    assert_eq!(view.edge_features.unwrap().values, [2, 0, 1, 0].map(|row| expected[row]).as_flattened());
}

#[test]
fn complete_numbers_on_edges_stay_as_they_are_stored() {
    let edges = [("src", ints([0, 1])), ("dst", ints([0, 1])), ("features", floats([10.0, 30.0]))];
    let folder = Folder::of_nodes(2, &[("features", floats([1.0, 2.0]))]).with("edges", &edges);
    let mut options = ReadOptions {
        edge_features: true,
        encode: fitting(Some(Fill::Mean), Some(Scale::Standard)),
        ..Default::default()
    };
    let set = folder.load_with(options.clone()).unwrap();
    assert!(set.notes()[0].starts_with("`scale` leaves the features of edges.parquet as they are"));
    assert_eq!(set.edge_features.unwrap().values, [10.0, 30.0]);
    options.encodings.edges = vec![named(&[("features", Number)])];
    assert_eq!(folder.load_with(options).unwrap().edge_features.unwrap().values, [-1.0, 1.0]);
}

#[test]
fn tables_of_edges_may_encode_different_columns_and_dense_rows_stay_narrow() {
    let folder = Folder::new();
    let codes = String::from_iter((0..2000).map(|row| format!("1,1,c{}\n", row % 400)));
    let edges =
        [("paid.csv", "src,dst,sum\n0,0,4\n0,0,6\n".into()), ("met.csv", format!("src,dst,place\n{codes}"))];
    let files = TableFiles {
        edges: edges.map(|(name, text)| csv(&folder, name, &text)).into(),
        ..Default::default()
    };
    let mut options = ReadOptions { edge_features: true, ..Default::default() };
    options.encodings.edges = vec![named(&[("sum", Number)]), named(&[("place", Category)])];
    let set = Dataset::read_tables(&files, &options).unwrap();
    let features = set.edge_features.as_ref().unwrap();
    assert_eq!(features.width, 2 + 256);
    assert_eq!([&features.row(0)[..3], &features.row(2)[..3]], [[4.0, 0.0, 0.0], [5.0, 1.0, 1.0]]);
    let later = Dataset::read_tables(&files, &ReadOptions { edge_features: true, ..as_saved(&set) }).unwrap();
    assert_eq!(later.edge_features, set.edge_features);
}

#[test]
fn a_split_of_graphs_fits_their_nodes_their_edges_and_themselves() {
    let folder = Folder::new()
        .with("graphs", &[("id", ints(0..3)), ("x", floats([1.0, 3.0, 7.0]))])
        .with("nodes", &[("id", ints(0..3)), ("graph", ints([2, 0, 1])), ("x", floats([9.0, 1.0, 3.0]))])
        .with("edges", &[("src", ints(0..3)), ("dst", ints(0..3)), ("x", floats([11.0, 1.0, 3.0]))]);
    let mut options = ReadOptions {
        edge_features: true,
        graph_features: true,
        encode: fitting(None, Some(Scale::MinMax)),
        ..encoding(&[("x", Number)])
    };
    (options.encodings.edges, options.encodings.graphs) =
        (vec![named(&[("x", Number)])], named(&[("x", Number)]));
    let set = folder.load_with(options).unwrap().fitted_on(Level::Graphs, &[0, 1]).unwrap().unwrap();
    let later = folder
        .load_with(ReadOptions { edge_features: true, graph_features: true, ..as_saved(&set) })
        .unwrap();
    for set in [set, later] {
        assert_eq!(dense_features(&set), [0.0, 1.0, 4.0]);
        assert_eq!(set.edge_features.unwrap().values, [0.0, 1.0, 5.0]);
        assert_eq!(set.graph_features.unwrap().values, [0.0, 1.0, 3.0]);
    }
}
