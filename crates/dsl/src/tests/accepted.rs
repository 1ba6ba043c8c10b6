use std::path::Path;

use super::{FULL, MINIMAL, parse};
use crate::diagnostic::Span;
use crate::language::{ArgValue, ExprKind};
use crate::spec::*;
use crate::{Document, library, to_yaml};

fn spec(text: &str) -> Spec {
    parse(text, &[]).unwrap().spec
}

fn text_at(document: &Document, span: Span) -> &str {
    &document.sources.text(span.source())[span.bytes()]
}

#[test]
fn every_section_is_read() {
    let spec = spec(FULL);
    let Some(Sampler::Neighbor(sampler)) = &spec.sampler else { panic!("{:?}", spec.sampler) };
    assert_eq!((&sampler.fanout[..], sampler.batch_size), (&[15, 0, -1][..], 1024));
    assert_eq!(sampler.macrobatch, Macrobatch::Epoch);
    assert_eq!((spec.train.epochs, spec.train.optimizer.lr()), (100, 0.005));
    assert_eq!(spec.train.seed.as_slice(), [0, u64::MAX]);
    assert_eq!((spec.run.device, spec.run.memory), (Device::Cuda(1), Some(ByteSize(3 << 29))));
    assert_eq!(spec.partition, Some(Partition::Metis(PartitionSize::default())));
    assert!(spec.plan.allows(Pass::Hag) && spec.plan.forces(Pass::Hag) && !spec.plan.allows(Pass::Hoist));
}

#[test]
fn layer_uses_name_their_arguments() {
    let document = parse(FULL, &[]).unwrap();
    let (name, ArgValue::Expr(value)) = &document.model[2].args[0] else { panic!() };
    assert!(name.text == "p" && matches!(value.kind, ExprKind::Float(0.5)));

    let (_, ArgValue::Layers(body)) = &document.model[3].args[0] else { panic!() };
    let merged = body[0].args.iter().map(|(name, value)| match value {
        ArgValue::Expr(value) => (name.text.as_str(), text_at(&document, value.span)),
        ArgValue::Layers(_) => panic!(),
    });
    assert_eq!(merged.collect::<Vec<_>>(), [("out", "256"), ("aggregate", "sum")]);

    let args = &document.layers["my_attention"].args;
    assert_eq!(args.iter().map(|arg| &arg.name).collect::<Vec<_>>(), ["out", "hidden", "mode", "gain"]);
    assert!(matches!(args[3].default.as_ref().unwrap().kind, ExprKind::Float(1.0)));
}

#[test]
fn the_resolved_spec_loads_back() {
    let awkward = [
        "1_000",
        "1e3",
        "null",
        "no",
        "0x1F",
        "0o7",
        "1_",
        "._5",
        "a: b",
        " é\t#",
        "<<",
        "~",
        "a\u{85}\u{1}😀",
    ];
    let mut named = spec(MINIMAL);
    named.dataset.features = Some(OneOrMany::Many(awkward.map(String::from).into()));
    for original in [spec(MINIMAL), spec(FULL), named] {
        assert_eq!(spec(&to_yaml(&original)), original);
        assert_eq!(spec(&serde_json::to_string(&original).unwrap()), original);
        assert_eq!(spec(&serde_json::to_string_pretty(&original).unwrap()), original);
    }
    insta::assert_snapshot!(to_yaml(&spec(FULL)));
}

#[test]
fn a_bare_name_or_an_empty_body_means_the_defaults() {
    for task in ["\n  node_classification:", "{node_classification: null}", "{node_classification: {}}"] {
        let text =
            MINIMAL.replace("node_classification", task) + "train: {optimizer: adam}\ncache:\nlayers:\n";
        assert_eq!(spec(&text), spec(MINIMAL));
    }
}

#[test]
fn keys_that_are_toggled_may_be_idle() {
    parse(MINIMAL, &["plan={disable: [hag], hag: {capacity: 2}}", "partition.random.parts=4"]).unwrap();
}

#[test]
fn files_are_read_as_editors_save_them() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("spec.yaml");
    let mut expected = spec(FULL);
    expected.dataset.path = Some(folder.path().join("data/citations"));
    let windows = format!("\u{feff}{}", FULL.replace('\n', "\r\n"));
    let saved: [Vec<u8>; 7] = [
        windows.clone().into(),
        windows.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        FULL.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        windows.chars().flat_map(|c| u32::from(c).to_le_bytes()).collect(),
        FULL.replace('\n', "\r").into(),
        FULL.replace("undirected: true", "undirected:\ttrue\t").into(),
        format!("---\n{FULL}...\n---\n").into(),
    ];
    for bytes in saved {
        std::fs::write(&file, bytes).unwrap();
        assert_eq!(crate::load(&file, &[]).unwrap().spec, expected);
    }

    std::fs::write(&file, b"version: 1\n# na\xefve\n").unwrap();
    assert!(crate::load(&file, &[]).unwrap_err().to_string().contains("spec.yaml:2:5"));
    let missing = crate::load(Path::new("missing.yaml"), &[]).unwrap_err();
    assert!(missing.to_string().contains("cannot read missing.yaml"));
}

#[test]
fn paths_find_their_places() {
    let document = parse(FULL, &["train.epochs=7"]).unwrap();
    for (path, text, written) in [
        ("sampler.neighbor.fanout", "fanout", true),
        ("sampler.neighbor.fanout.2", "-1", true),
        ("sampler.neighbor.replace", "neighbor", false),
        ("expect.test.accuracy.min", "0.8", true),
        ("partition.metis", "metis", true),
        ("partition.metis.parts", "metis", false),
        ("model.1", "relu", true),
        ("train.epochs", "7", true),
    ] {
        assert_eq!((text_at(&document, document.span_of(path)), document.is_written(path)), (text, written));
    }
}

#[test]
fn a_users_layer_shadows_the_library() {
    let document =
        parse(MINIMAL, &["layers.gcn={args: {width: int}, forward: x}", "model=[gcn: 3]"]).unwrap();
    assert!(!document.layers["gcn"].built_in && library()["gcn"].built_in);
    assert_eq!(document.model[0].args[0].0.text, "width");
}

#[test]
fn names_match_the_spec() {
    let words = |field: &crate::schema::shape::FieldSchema| {
        field.shape.list().map_or(&field.shape, |it| &it.item).describe()
    };
    let listed = |names: &[&str]| crate::diagnostic::either(names.iter().map(|name| format!("`{name}`")));
    let field = |section, key| crate::schema::shape::SPEC.field(section).unwrap().shape.field(key).unwrap();
    assert_eq!(words(field("plan", "force")), listed(&Pass::ALL.map(Pass::name)));
    assert_eq!(words(field("train", "monitor")), listed(&Metric::ALL.map(Metric::name)));
}
