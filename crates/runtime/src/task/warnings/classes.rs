//! Warns of classes that are too rare for accuracy to see, and of those that training never meets.

use gnnc_dsl::spec::{Metric, Spec, TaskSettings};
use gnnc_planner::words::some_of;
use gnnc_store::{LabelValues, Labels};

use crate::task::GraphView;
use crate::task::baseline::constant::class_counts;

/// Above this share of one class, a constant prediction is nearly as accurate as a good model.
const DOMINANT_SHARE: f64 = 0.8;
/// Among a few classes, one is rare below this part of an even share. Among many, a long tail is usual.
const RARE_PART: f64 = 0.2;
const FEW_CLASSES: usize = 10;
const NAMES_SHOWN: usize = 5;

pub(super) fn rare(spec: &Spec, views: &[GraphView]) -> Option<String> {
    if !matches!(spec.task.objective(), TaskSettings::Classes(_))
        || spec.train.monitor != Some(Metric::Accuracy)
    {
        return None;
    }
    let (data, split) = (&views[0].data, &views[0].splits[0].1);
    let rows = data.task.training_labels(split);
    let shares =
        class_counts(data.task.labels(), &rows).into_iter().map(|count| count as f64 / rows.len() as f64);
    let (finding, metric) = if let Some(names) = data.task.labels().class_names() {
        let shares = Vec::from_iter(shares.enumerate().filter(|&(_, share)| share > 0.0));
        let &(class, least) = shares.iter().min_by(|a, b| a.1.total_cmp(&b.1))?;
        let is_rare = shares.len() > 1 && shares.iter().any(|&(_, share)| share > DOMINANT_SHARE)
            || shares.len() <= FEW_CLASSES && least < RARE_PART / shares.len() as f64;
        let finding =
            format!("the class {:?} has only {:.1}% of the training rows", names.get(class), 100.0 * least);
        (is_rare.then_some(finding)?, if names.len() == 2 { "`auc` or `ap`" } else { "`f1` or `auc`" })
    } else {
        let set = shares.sum::<f64>() / data.task.labels().width() as f64;
        let finding = format!("only {:.1}% of the training labels are 1", 100.0 * set);
        ((set <= 1.0 - DOMINANT_SHARE).then_some(finding)?, "`f1` or `ap`")
    };
    let is_stopping = spec.train.early_stopping.as_ref().is_some_and(|stopping| stopping.metric.is_some());
    let also = if is_stopping { " and `train.early_stopping.metric`" } else { "" };
    Some(format!(
        "accuracy picks the best epoch, but {finding}, so a model that ignores a rare class scores well; \
         set `train.monitor`{also} to {metric}"
    ))
}

pub(super) fn absent(spec: &Spec, views: &[GraphView]) -> Option<String> {
    if !matches!(spec.task.objective(), TaskSettings::Classes(_)) || spec.train.epochs == 0 {
        return None;
    }
    let all = views[0].data.task.labels();
    let labelled = (0..all.known.len() as u32).filter(|&row| all.known[row as usize]);
    let in_all = class_counts(all, &Vec::from_iter(labelled));
    let mut splits = views.iter().flat_map(|graph| graph.splits.iter().map(|split| (&graph.data, split)));
    splits.find_map(|(data, (name, split))| {
        let in_training = class_counts(data.task.labels(), &data.task.training_labels(split));
        let absent = (0..in_all.len()).filter(|&class| in_training[class] == 0 && in_all[class] > 0);
        let absent = Vec::from_iter(absent.map(|class| class_name(spec, data.task.labels(), class)));
        (!absent.is_empty()).then(|| {
            format!(
                "no training row of the split `{name}` has the class {} of `{}`, so the model cannot learn it; \
                 change `task.{}.split`, or merge rare classes",
                some_of(&absent, NAMES_SHOWN),
                some_of(spec.task.labels(), NAMES_SHOWN),
                spec.task.name(),
            )
        })
    })
}

fn class_name(spec: &Spec, labels: &Labels, class: usize) -> String {
    match (&labels.values, spec.task.labels()) {
        (LabelValues::Classes { names, .. }, _) => format!("{:?}", names.get(class)),
        (_, columns) if columns.len() == labels.width() => format!("{:?}", columns[class]),
        _ => format!("at place {class}"),
    }
}
