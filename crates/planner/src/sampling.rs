//! Adapts the training program to the spec's sampler and caches.

use gnnc_dsl::Document;
use gnnc_dsl::diagnostic::Diagnostic;
use gnnc_dsl::spec::{Quantize, Sampler, Spec};
use gnnc_ir::Program;

use crate::blocks::{self, HopLimit};
use crate::layout::Layout;
use crate::passes::{aggregate_cache, prune_rows};
use crate::words::counted;
use crate::{LoaderSettings, PassDecision, Statistics, buffer, distribute};

/// Restricts the training program to a neighbour sampler's blocks. Other samplers leave it unchanged.
pub(crate) fn sampled_program(
    document: &Document,
    train: &Program,
    prepare: &mut Program,
    layout: &mut Layout,
) -> Result<(Program, LoaderSettings), Box<Diagnostic>> {
    let spec = &document.spec;
    let refuse = |key: &str, message: String, help: String| {
        Box::new(Diagnostic::new(document.span_of(key), message).with_help(help))
    };
    if matches!(spec.sampler, Some(Sampler::Neighbor(_) | Sampler::Cluster(_)))
        && prune_rows::pools(train, layout)
    {
        let message = "the model pools over whole graphs, which this sampler's batches do not hold";
        return Err(refuse("sampler", message.into(), "remove the sampler".into()));
    }
    let Some(Sampler::Neighbor(sampler)) = &spec.sampler else {
        return Ok((train.clone(), LoaderSettings::default()));
    };
    let model_hops = blocks::hops(train, layout);
    let (train, cached_aggregates) = if spec.cache.aggregate {
        aggregate_cache::run(train, prepare, layout).ok_or_else(|| {
            let help = "it needs a plain sum, mean or maximum of the features, with no dropout or attention before it";
            refuse("cache.aggregate", "this model's first aggregation cannot be cached".into(), help.into())
        })?
    } else {
        (train.clone(), 0)
    };
    let hops = blocks::hops(&train, layout);
    if !(hops..=model_hops).contains(&sampler.fanout.len()) {
        let message = format!(
            "{} given, but the model reads {}",
            counted(sampler.fanout.len(), "fan-out"),
            counted(model_hops, "hop")
        );
        return Err(refuse(
            "sampler.neighbor.fanout",
            message,
            "give one for each hop, from the seeds outwards".into(),
        ));
    }
    Ok((
        blocks::restrict(&train, layout, HopLimit::Sampled),
        LoaderSettings { hops, cached_aggregates, ..LoaderSettings::default() },
    ))
}

pub(crate) fn approximations(
    spec: &Spec,
    statistics: &Statistics,
    loading: &LoaderSettings,
) -> Vec<PassDecision> {
    let quantize = spec.cache.quantize.as_ref().map(|code| match code {
        Quantize::Scalar(code) => format!("each feature is held in {}", counted(code.bits as usize, "bit")),
        Quantize::Vector(code) => format!(
            "every {} are held as one of {} centres",
            counted(code.width as usize, "feature"),
            code.length
        ),
    });
    let cache = spec.cache.aggregate.then(|| {
        format!(
            "the first aggregation is taken once over all neighbours, which leaves {} to sample",
            counted(loading.hops, "hop")
        )
    });
    let cluster = matches!(spec.sampler, Some(Sampler::Cluster(_)))
        .then(|| "edges that leave a batch's parts carry no message in training".into());
    let dense = spec.neighbor().filter(|sampler| sampler.dense).map(|_| {
        "a node's neighbours are drawn at the first hop that reaches it, and serve every layer".into()
    });
    let replay = spec
        .neighbor()
        .filter(|sampler| sampler.replay > 1)
        .map(|sampler| format!("each draw of batches serves {}", counted(sampler.replay as usize, "epoch")));
    let methods = [
        ("quantize", quantize),
        ("aggregate_cache", cache),
        ("cluster_sampling", cluster),
        ("dense_sampling", dense),
        ("replay", replay),
    ];
    let methods =
        methods.into_iter().filter_map(|(name, reason)| Some(PassDecision::approximate(name, reason?)));
    let halo = statistics.ranks.as_ref().and_then(|_| distribute::approximation(spec.distributed.halo));
    methods.chain(buffer::approximation(spec, statistics)).chain(halo).collect()
}
