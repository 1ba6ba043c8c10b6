//! Publishers' own files against the data sets that were converted from them independently.

use std::path::PathBuf;

use super::Case;
use crate::import::import;

#[test]
#[ignore = "needs GNNC_DATA"]
fn original_files_give_the_published_data_sets() {
    let root = PathBuf::from(std::env::var_os("GNNC_DATA").expect("GNNC_DATA is set"));
    // Each with whether it numbers the nodes as the converted set does.
    let sources = [
        ("cora-planetoid", "cora", true),
        ("cora-linqs", "cora", false),
        ("cora-npz", "cora", false),
        ("texas-geom-gcn", "texas", true),
        ("mutag-tu", "mutag", true),
        ("molbace-ogb", "molbace", true),
        ("bitcoin-alpha-snap", "bitcoin-alpha", true),
        ("uci-snap", "uci", true),
        ("slashdot-snap", "slashdot", true),
        ("enron-dyglib", "enron", true),
        ("umls-triples", "umls", true),
    ];
    for (source, name, is_same) in sources {
        let case = Case::new(&[]);
        import(&root.join("raw").join(source), &case.path("out"), &Default::default()).unwrap();
        // The converted sets have no manifest, so they name nodes by number. `original_id` is compared below.
        std::fs::remove_file(case.path("out/manifest.json")).unwrap();
        let folders = [case.path("out"), root.join(name)];
        let [found, expected] = folders.each_ref().map(|folder| crate::info(folder).unwrap());
        let counts = |info: &crate::DatasetSummary| {
            let width = info.features.as_ref().map(|features| features.width);
            (info.nodes, info.edges, info.graphs, width, info.classes, info.self_loops, info.in_degree.max)
        };
        assert_eq!(counts(&found), counts(&expected), "{source}");
        if !is_same {
            continue;
        }
        assert_eq!(found.hash, expected.hash, "{source}");
        // Classes keep their published names, which for MUTAG are -1 and 1.
        let compared = expected.columns.iter().filter(|column| (name, column.table) != ("mutag", "graphs"));
        for column in compared.filter(|column| column.name != "features" || column.table == "edges") {
            let read = |folder| crate::table::Table::require(folder, column.table)?.column(&column.name);
            let [found, expected] = folders.each_ref().map(|folder| read(folder).unwrap());
            let values = |array: &arrow_array::ArrayRef| {
                let items =
                    arrow_array::cast::AsArray::as_fixed_size_list_opt(array).map(|lists| lists.values());
                crate::hash::ContentHasher::new("").values(items.unwrap_or(array)).hex()
            };
            assert_eq!(values(&found), values(&expected), "{source}: {}.{}", column.table, column.name);
        }
    }
}
