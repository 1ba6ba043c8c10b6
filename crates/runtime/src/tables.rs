//! Puts a spec's `dataset` in the store's terms, and reads it.

use gnnc_dsl::spec::{self, OneOrMany, Spec, TableKeys};
use gnnc_planner::Columns;
use gnnc_store::{
    Dataset, DateOrder, DecimalMark, Delimiter, Encode, Fill, Generator, LoadOptions, Scale, Spellings,
    Spill, TableFile, TableFiles, TextOptions,
};

use crate::Error;
use crate::predict::Signature;

/// `messages` marks the rows of the edge table that join the graph.
pub fn read(
    spec: &Spec,
    columns: Columns,
    messages: Option<Vec<bool>>,
    signature: Option<&Signature>,
    cache: &gnnc_store::DerivedCache,
) -> Result<Dataset, Error> {
    let options = LoadOptions { messages, ..options(spec, columns, signature, cache) };
    let mut dataset = read_with(&spec.dataset, &options)?;
    if let Some(values) = spec.task.unlabelled() {
        dataset.set_unlabelled(values.iter().map(ToString::to_string).collect());
    }
    Ok(dataset)
}

pub fn options(
    spec: &Spec,
    columns: Columns,
    signature: Option<&Signature>,
    cache: &gnnc_store::DerivedCache,
) -> LoadOptions {
    let (source, is_forecast) = (&spec.dataset, matches!(spec.task, spec::Task::Forecast(_)));
    let schemas = signature.map(|it| it.schemas.clone());
    LoadOptions {
        undirected: source.undirected,
        merge_duplicates: source.duplicates == spec::Duplicates::Merge,
        random_edges: source
            .random_edges
            .map(|it| gnnc_store::RandomEdges { share: it.share, seed: it.seed }),
        features: source.features.as_ref().map(|columns| columns.as_slice().to_vec()),
        encode: signature.map_or_else(|| encode(source), |it| Encode::Apply(it.transforms.clone())),
        spellings: source.spellings.map(|spellings| match spellings {
            spec::Spellings::Merge => Spellings::Merge,
            spec::Spellings::Keep => Spellings::Keep,
        }),
        structural: source.structural.map(|structural| match structural {
            spec::Structural::Degree => gnnc_store::Structural::Degree,
            spec::Structural::Constant => gnnc_store::Structural::Constant,
        }),
        normalize: match source.normalize {
            spec::Normalize::None => gnnc_store::Normalize::None,
            spec::Normalize::Row => gnnc_store::Normalize::Row,
            spec::Normalize::L2 => gnnc_store::Normalize::L2,
        },
        edge_weights: columns.edge_weights,
        edge_features: columns.edge_features,
        pair_features: columns.pair_features,
        edge_types: columns.edge_types,
        edge_table: spec.task.on_edges() || source.attack.as_ref().is_some_and(|it| it.withhold.is_some()),
        events: spec.task.on_events() || spec.task.on_steps() && !is_forecast,
        steps: spec.task.on_steps(),
        series: is_forecast,
        precedent: signature.and_then(Signature::precedent),
        messages: None,
        // The same files give other ids and numbers under a run's schemas, and gave other ids in version 0.1.
        spill: crate::data::spill(spec, cache)
            .map(|spill| Spill { origin: format!("{} {schemas:?}", spill.origin), ..spill }),
        schemas,
    }
}

pub fn read_with(source: &spec::Dataset, options: &LoadOptions) -> Result<Dataset, Error> {
    if let Some(files) = files(source) {
        return Ok(Dataset::load_tables(&files, options)?);
    }
    Ok(match (&source.path, &source.name, &source.generate) {
        (Some(path), ..) => Dataset::load(path, options)?,
        (_, Some(name), _) => Dataset::load(&gnnc_store::locate(name)?, options)?,
        (.., settings) => Dataset::generate(&generator(&settings.clone().unwrap_or_default()), options)?,
    })
}

/// The store's generator for a spec's `dataset.generate`.
fn generator(settings: &spec::Generate) -> Generator {
    let spec::Generate {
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
            spec::Decimal::Point => DecimalMark::Point,
            spec::Decimal::Comma => DecimalMark::Comma,
        }),
        dates: text.dates.map(|order| match order {
            spec::Dates::DayFirst => DateOrder::DayFirst,
            spec::Dates::MonthFirst => DateOrder::MonthFirst,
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

pub fn encode(dataset: &spec::Dataset) -> Encode {
    Encode::Fit {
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
