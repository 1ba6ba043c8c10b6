//! Translates a spec's `dataset` section into the store's options, and reads the data.

use gnnc_dsl::spec::{self, OneOrMany, Spec, TableKeys};
use gnnc_planner::ColumnsRead;
use gnnc_store::{
    ColumnEncodings, Dataset, DateOrder, DecimalMark, Delimiter, Encoding, Fill, Generator, GraphKind,
    ReadOptions, Scale, Spellings, TableFile, TableFiles, TextOptions, TransformSource,
};

use crate::context::Context;
use crate::error::Result;

/// How to read a spec's data for training.
pub fn options(spec: &Spec, kind: GraphKind, columns: ColumnsRead, context: &Context) -> ReadOptions {
    let (source, mut options) = (&spec.dataset, ReadOptions::default());
    (options.kind, options.tables) = (kind, context.tables.clone());
    options.undirected = source.undirected;
    options.merge_duplicates = source.duplicates == spec::DuplicateEdges::Merge;
    options.random_edges =
        source.random_edges.map(|it| gnnc_store::RandomEdges { share: it.share, seed: it.seed });
    options.metapaths = gnnc_store::Metapaths {
        paths: source.metapaths.iter().map(|(name, path)| (name.clone(), path.0.clone())).collect(),
        only: source.metapaths_only,
        max_neighbors: source.metapath_neighbors,
    };
    options.features = source.features.as_ref().map(|columns| columns.as_slice().to_vec());
    options.encode = encode(source);
    options.encodings = encodings(source);
    options.spellings = source.spellings.map(|spellings| match spellings {
        spec::Spellings::Merge => Spellings::Merge,
        spec::Spellings::Keep => Spellings::Keep,
    });
    options.structural = source.structural.map(|structural| match structural {
        spec::StructuralFeatures::Degree => gnnc_store::StructuralFeatures::Degree,
        spec::StructuralFeatures::Constant => gnnc_store::StructuralFeatures::Constant,
    });
    options.normalize = match source.normalize {
        spec::Normalize::None => gnnc_store::Normalize::None,
        spec::Normalize::Row => gnnc_store::Normalize::Row,
        spec::Normalize::L2 => gnnc_store::Normalize::L2,
    };
    (options.edge_weights, options.edge_features) = (columns.edge_weights, columns.edge_features);
    (options.pair_features, options.edge_types) = (columns.pair_features, columns.edge_types);
    options.graph_features = columns.graph_features;
    options.spill = super::storage::spill(spec, &context.cache);
    options
}

pub fn dataset(source: &spec::Dataset, options: &ReadOptions) -> Result<Dataset> {
    if let Some(files) = files(source) {
        return Ok(Dataset::read_tables(&files, options)?);
    }
    Ok(match (&source.path, &source.name, &source.generate) {
        (Some(path), ..) => Dataset::read(path, options)?,
        (_, Some(name), _) => Dataset::read(&gnnc_store::locate(name)?, options)?,
        (.., settings) => {
            Dataset::from_generator(&generator(&settings.clone().unwrap_or_default()), options)?
        }
    })
}

/// The store's generator for a spec's `dataset.generate`.
fn generator(settings: &spec::GeneratedGraph) -> Generator {
    let spec::GeneratedGraph {
        nodes,
        edges,
        features,
        classes,
        graphs,
        snapshots,
        homophily,
        signal,
        degrees,
        train,
        val,
        seed,
    } = *settings;
    let degrees = match degrees {
        spec::Degrees::PowerLaw => gnnc_store::Degrees::PowerLaw,
        spec::Degrees::Uniform => gnnc_store::Degrees::Uniform,
    };
    Generator {
        nodes,
        edges,
        features,
        classes,
        graphs,
        snapshots,
        homophily,
        signal,
        degrees,
        train,
        val,
        seed,
    }
}

fn files(dataset: &spec::Dataset) -> Option<TableFiles> {
    if dataset.edges.is_none() && dataset.series.is_none() {
        return None;
    }
    let mut files = TableFiles {
        nodes: dataset.nodes.iter().flat_map(|tables| tables.keys()).map(file).collect(),
        edges: dataset.edges.iter().flat_map(|tables| tables.keys()).map(file).collect(),
        series: dataset.series.as_ref().map(|table| file(table.keys())),
        graphs: dataset.graphs.as_ref().map(|table| file(table.keys())),
    };
    let add = |file: &mut TableFile, name: &Option<String>, features: &Option<OneOrMany<String>>| {
        file.name.clone_from(name);
        file.roles.extend(features.iter().flat_map(OneOrMany::as_slice).map(|it| ("features", it.clone())));
    };
    for (file, table) in files.nodes.iter_mut().zip(dataset.nodes.iter().flat_map(|it| it.mappings())) {
        add(file, &table.name, &table.features);
    }
    for (file, table) in files.edges.iter_mut().zip(dataset.edges.iter().flat_map(|it| it.mappings())) {
        add(file, &table.name, &table.features);
        file.end_types = table.src_type.clone().zip(table.dst_type.clone()).map(Into::into);
    }
    if let (Some(file), Some(table)) = (&mut files.graphs, dataset.graph_table()) {
        add(file, &None, &table.features);
    }
    if let (Some(file), Some(spec::OneTable::Keys(table))) = (&mut files.series, &dataset.series) {
        file.roles.extend(table.ignore.iter().flat_map(OneOrMany::as_slice).map(|it| ("ignore", it.clone())));
    }
    Some(files)
}

fn file(TableKeys { path, roles, text }: TableKeys) -> TableFile {
    let text = TextOptions {
        delimiter: text.delimiter.and_then(spec::Delimiter::parse).map(|delimiter| match delimiter {
            spec::Delimiter::Byte(byte) => Delimiter::Byte(byte),
            spec::Delimiter::Whitespace => Delimiter::Whitespace,
        }),
        header: text.header,
        names: text.columns.map(<[_]>::to_vec),
        encoding: text.encoding.map(String::from),
        decimal: text.decimal.map(|mark| match mark {
            spec::DecimalMark::Point => DecimalMark::Point,
            spec::DecimalMark::Comma => DecimalMark::Comma,
        }),
        dates: text.dates.map(|order| match order {
            spec::DateOrder::DayFirst => DateOrder::DayFirst,
            spec::DateOrder::MonthFirst => DateOrder::MonthFirst,
        }),
        comment: text.comment.map(String::from),
        skip: text.skip.unwrap_or(0) as usize,
        totals: text.totals,
        literal_quotes: text.quotes == Some(false),
        expected: Vec::new(),
        sheet: text.sheet.map(String::from),
    };
    TableFile {
        path: path.clone(),
        roles: roles.into_iter().map(|(role, name)| (role, name.into())).collect(),
        text,
        ..Default::default()
    }
}

fn encodings(dataset: &spec::Dataset) -> ColumnEncodings {
    let kind = |kind: &spec::Encoding| match kind {
        spec::Encoding::Number => Encoding::Number,
        spec::Encoding::Log => Encoding::Log,
        spec::Encoding::Rank => Encoding::Rank,
        spec::Encoding::Category => Encoding::Category,
        spec::Encoding::Set => Encoding::Set,
        spec::Encoding::Text => Encoding::Text,
        spec::Encoding::Calendar => Encoding::Calendar,
    };
    let listed = |columns: &spec::ColumnEncodings| {
        Vec::from_iter(columns.iter().map(|(name, it)| (name.clone(), kind(it))))
    };
    let mut all = ColumnEncodings::default();
    all.nodes = dataset.node_encodings().into_iter().map(listed).collect();
    all.edges =
        dataset.edges.iter().flat_map(|it| it.mappings()).map(|table| listed(&table.encode)).collect();
    all.graphs = dataset.graph_table().map_or(Vec::new(), |table| listed(&table.encode));
    all
}

pub fn encode(dataset: &spec::Dataset) -> TransformSource {
    TransformSource::Fit {
        categorical: dataset.categorical.as_ref().map_or(Vec::new(), |columns| columns.as_slice().to_vec()),
        fill: dataset.fill.map(|fill| match fill {
            spec::Fill::Mean => Fill::Mean,
            spec::Fill::Zero => Fill::Zero,
        }),
        scale: dataset.scale.map(|scale| match scale {
            spec::Scale::Standard => Scale::Standard,
            spec::Scale::MinMax => Scale::MinMax,
        }),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_spec_and_the_command_generate_with_the_same_defaults() {
        assert_eq!(format!("{:?}", generator(&Default::default())), format!("{:?}", Generator::default()));
    }
}
