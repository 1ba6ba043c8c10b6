//! Lowers calls of layers: binds their arguments and creates their parameters.

use gnnc_dsl::diagnostic::{Diagnostic, Span, suggest};
use gnnc_dsl::language::{self, ArgKind, ArgValue, Identifier, Layer, LayerArg, LayerCall};
use gnnc_dsl::spec::Init;
use gnnc_ir::{TableId, Type};
use rustc_hash::FxHashMap;

use super::callable::{Callable, with_passes};
use super::term::{self, CompileTimeValue, Operand, Tensor};
use super::{Lowering, LoweringResult, MAX_CALL_DEPTH, Parameter, mistake, mistake_with_help};

/// The names that one running layer sees.
#[derive(Clone, Default)]
pub(super) struct LayerScope<'a> {
    /// The running layer, or `None` for an expression written in `model`.
    pub layer: Option<&'a Layer>,
    pub path: String,
    /// The current iteration of each `separate` loop that is running.
    pub passes: Vec<String>,
    pub input_width: usize,
    pub self_loops: bool,
    pub variables: FxHashMap<&'a str, CompileTimeValue<'a>>,
    /// The arguments, each with the place that set it unless it took its default.
    pub arguments: FxHashMap<&'a str, (CompileTimeValue<'a>, Option<Span>)>,
    /// The inputs as they arrived, which parameter shapes read whatever the body has assigned since.
    pub inputs: FxHashMap<&'a str, CompileTimeValue<'a>>,
}

impl<'a> Lowering<'a, '_> {
    /// Applies an entry of `model`, or of a list of layers.
    pub(super) fn apply(&mut self, call: &'a LayerCall, path: String, x: Tensor) -> LoweringResult<Tensor> {
        let Some(layer) = self.document.layers.get(&call.layer) else {
            return mistake(call.span, format!("there is no layer `{}`", call.layer));
        };
        let mut outside = LayerScope { input_width: x.width(), ..LayerScope::default() };
        let mut keywords = Vec::new();
        for (name, value) in &call.args {
            let operand = match value {
                ArgValue::Expr(expr) => self.operand(expr, &mut outside)?,
                ArgValue::Layers(calls) => {
                    let layers = Callable::of_layers(calls, format!("{path}.{}", name.text));
                    Operand { term: CompileTimeValue::Callable(layers), span: name.span }
                }
            };
            self.registry.arguments_written.push((operand.span, call.layer.clone(), name.text.clone()));
            keywords.push((name, operand));
        }
        let input = Operand { term: CompileTimeValue::Tensor(x), span: call.span };
        match self.call_layer(layer, path, vec![input], keywords, call.span, &outside)? {
            CompileTimeValue::Tensor(result) => Ok(result.flat()),
            other => mistake(
                call.span,
                format!("`{}` must give one tensor, but gives {}", layer.name, other.kind()),
            ),
        }
    }

    pub(super) fn apply_all(
        &mut self,
        calls: &'a [LayerCall],
        path: &str,
        x: Tensor,
    ) -> LoweringResult<Tensor> {
        calls
            .iter()
            .enumerate()
            .try_fold(x.flat(), |x, (at, call)| self.apply(call, format!("{path}.{at}"), x))
    }

    /// Looks a layer up by name. A built-in layer keeps calling the built-in ones, whatever the spec redefines.
    pub(super) fn find_layer(&self, name: &str, caller: &LayerScope) -> Option<&'a Layer> {
        let built_in = caller.layer.is_some_and(|layer| layer.built_in);
        if built_in { gnnc_dsl::library() } else { &self.document.layers }.get(name).map(|layer| &**layer)
    }

    /// The path under which a call keeps its parameters. All calls from one place in a body share a path,
    /// except that each iteration of a `separate` loop has its own.
    pub(super) fn path_of_call(&mut self, function: &Identifier, caller: &LayerScope) -> String {
        let registry = &mut *self.registry;
        let path = registry.call_paths.entry((caller.path.clone(), function.span)).or_insert_with(|| {
            let base = format!("{}.{}", caller.path, function.text);
            let (mut path, mut copies) = (base.clone(), 1);
            while !registry.paths_taken.insert(path.clone()) {
                copies += 1;
                path = format!("{base}_{copies}");
            }
            path
        });
        with_passes(path, &caller.passes)
    }

    pub(super) fn call_layer(
        &mut self,
        layer: &'a Layer,
        path: String,
        positional: Vec<Operand<'a>>,
        keywords: Vec<(&'a Identifier, Operand<'a>)>,
        span: Span,
        caller: &LayerScope<'a>,
    ) -> LoweringResult<CompileTimeValue<'a>> {
        if self.call_depth == MAX_CALL_DEPTH {
            return mistake(span, format!("layers call one another more than {MAX_CALL_DEPTH} deep"));
        }
        let mut given = match_operands(layer, positional, keywords, span)?;
        let mut frame =
            LayerScope { layer: Some(layer), path, self_loops: caller.self_loops, ..LayerScope::default() };
        for (at, name) in layer.inputs.iter().enumerate() {
            let Some(input) = given.remove(name.as_str()) else {
                return mistake(span, format!("`{}` needs the input `{name}`", layer.name));
            };
            let tensor = self.tensor(&input)?;
            if at == 0 {
                frame.input_width = tensor.width();
            }
            frame.inputs.insert(name, CompileTimeValue::Tensor(tensor));
        }
        frame.variables = frame.inputs.clone();

        self.call_depth += 1;
        let (snapshots, result) = (self.snapshots, self.run_layer(layer, given, span, &mut frame));
        (self.call_depth, self.snapshots) = (self.call_depth - 1, snapshots);
        result.map_err(|error| match caller.layer {
            // The user cannot edit the library, so an error inside a built-in layer points at the user's
            // call.
            _ if error.span.in_library() && !span.in_library() => Box::new(Diagnostic {
                span,
                message: format!("in `{}`: {}", layer.name, error.message),
                ..*error
            }),
            None if !layer.built_in && error.span != span => {
                Box::new(error.with_note(span, format!("in this use of `{}`", layer.name)))
            }
            _ => error,
        })
    }

    fn run_layer(
        &mut self,
        layer: &'a Layer,
        mut given: FxHashMap<&'a str, Operand<'a>>,
        span: Span,
        frame: &mut LayerScope<'a>,
    ) -> LoweringResult<CompileTimeValue<'a>> {
        for arg in &layer.args {
            let (operand, written) = match (given.remove(arg.name.as_str()), &arg.default) {
                (Some(operand), _) => (operand, true),
                (None, Some(default)) => (self.operand(default, frame)?, false),
                (None, None) => {
                    return mistake(span, format!("`{}` needs the argument `{}`", layer.name, arg.name));
                }
            };
            frame
                .arguments
                .insert(&arg.name, (check_argument(arg, &operand)?, written.then_some(operand.span)));
        }
        if let Some(self_loops) = &layer.self_loops {
            frame.self_loops = self.operand(self_loops, frame)?.truth()?;
        }
        match self.block(&layer.body, frame)? {
            CompileTimeValue::Nothing => {
                mistake(layer.span, format!("the last line of `{}` must be its result", layer.name))
            }
            result => Ok(result),
        }
    }

    /// The parameter or state of this name, which is created when first used.
    pub(super) fn stored_tensor(
        &mut self,
        name: &str,
        frame: &mut LayerScope<'a>,
    ) -> LoweringResult<Option<(TableId, Tensor)>> {
        let Some(layer) = frame.layer else { return Ok(None) };
        let learned = layer.params.iter().any(|tensor| tensor.name == name);
        let Some(def) = layer.params.iter().chain(&layer.state).find(|tensor| tensor.name == name) else {
            return Ok(None);
        };
        let (shape, scale) = self.settings_of(def, frame)?;
        let name = format!("{}.{name}", frame.path);
        // With windows, a first axis of size `nodes` marks a parameter as per-node, since `mix` can read it
        // without a lookup by node.
        let first = def.shape.first().map(|size| &size.kind).filter(|_| self.builder.layout.has_windows());
        let per_node = matches!(first, Some(language::ExprKind::Name(size)) if size == "nodes");
        let at = *self.registry.by_name.entry(name.clone()).or_insert_with(|| {
            let table = self.builder.layout.add_table(&name, Type::shared(shape.iter().product()));
            let (shape, init) = (shape.clone(), def.init);
            self.registry.parameters.push(Parameter {
                name: name.clone(),
                shape,
                table,
                init,
                scale,
                learned,
                per_node,
                node_type: None,
                group: None,
            });
            self.registry.parameters.len() - 1
        });
        let Parameter { table, shape: first_shape, .. } = &self.registry.parameters[at];
        if *first_shape != shape {
            let message =
                format!("`{name}` was made with shape {first_shape:?}, but is now needed as {shape:?}");
            return mistake_with_help(
                def.span,
                message,
                "every pass through one call shares its parameters, unless the loop is `separate`",
            );
        }
        let updated = self.updates.iter().find(|update| update.0 == *table).map(|update| update.1);
        let value = updated.unwrap_or_else(|| self.builder.table(*table));
        Ok(Some((*table, Tensor { value, shape })))
    }

    /// Evaluates a tensor's shape and scale, using the layer's inputs as they were at the call.
    pub(super) fn settings_of(
        &mut self,
        def: &'a language::LayerTensor,
        frame: &mut LayerScope<'a>,
    ) -> LoweringResult<(Vec<usize>, f64)> {
        // The layer is hidden meanwhile, so that a shape cannot refer to a parameter, including the one being
        // defined.
        let layer = frame.layer.take();
        let variables = std::mem::replace(&mut frame.variables, frame.inputs.clone());
        let settings = self.shape_and_scale(def, frame);
        (frame.layer, frame.variables) = (layer, variables);
        settings
    }

    fn shape_and_scale(
        &mut self,
        def: &'a language::LayerTensor,
        frame: &mut LayerScope<'a>,
    ) -> LoweringResult<(Vec<usize>, f64)> {
        let sizes: Vec<i64> =
            def.shape.iter().map(|size| self.operand(size, frame)?.int()).collect::<LoweringResult<_>>()?;
        let shape = term::shape(&sizes, def.span)?;
        if def.init == Init::Identity && shape.len() != 2 {
            return mistake(def.span, format!("`identity` needs a matrix, but the shape is {shape:?}"));
        }
        let scale = def.scale.as_ref().map_or(Ok(1.0), |scale| self.operand(scale, frame)?.number())?;
        Ok((shape, scale))
    }
}

/// Names the operands of a call: the inputs come first, then the arguments.
fn match_operands<'a>(
    layer: &'a Layer,
    positional: Vec<Operand<'a>>,
    keywords: Vec<(&'a Identifier, Operand<'a>)>,
    span: Span,
) -> LoweringResult<FxHashMap<&'a str, Operand<'a>>> {
    let arguments = layer.args.iter().map(|arg| arg.name.as_str());
    let names: Vec<&str> = layer.inputs.iter().map(String::as_str).chain(arguments).collect();
    let signature = || format!("it is called as `{}({})`", layer.name, names.join(", "));
    if positional.len() > names.len() {
        return mistake_with_help(span, format!("too many operands for `{}`", layer.name), signature());
    }
    let mut given: FxHashMap<&str, Operand> = names.iter().copied().zip(positional).collect();
    for (Identifier { text, span }, operand) in keywords {
        if !names.contains(&text.as_str()) {
            let help = suggest(text, names.iter().copied())
                .map_or_else(signature, |near| format!("did you mean `{near}`?"));
            return mistake_with_help(*span, format!("`{}` has no argument `{text}`", layer.name), help);
        }
        if given.insert(text, operand).is_some() {
            return mistake(*span, format!("`{text}` is given twice"));
        }
    }
    Ok(given)
}

fn check_argument<'a>(arg: &LayerArg, operand: &Operand<'a>) -> LoweringResult<CompileTimeValue<'a>> {
    let term = match (&arg.kind, &operand.term) {
        (ArgKind::Int, _) => CompileTimeValue::Int(operand.int()?),
        (ArgKind::Float, _) => CompileTimeValue::Float(operand.number()?),
        (ArgKind::Bool, _) => CompileTimeValue::Bool(operand.truth()?),
        (ArgKind::Choice(options), CompileTimeValue::Text(text))
            if options.iter().any(|option| option == text) =>
        {
            CompileTimeValue::Text(text)
        }
        (ArgKind::Choice(options), _) => {
            return mistake(operand.span, format!("`{}` must be one of: {}", arg.name, options.join(", ")));
        }
        (ArgKind::Layers, CompileTimeValue::Callable(callable)) => {
            CompileTimeValue::Callable(callable.clone().handed_over(0))
        }
        (ArgKind::Layers, _) => return operand.expected("a list of layers or a function"),
    };
    match (term.as_number(), arg.min, arg.max) {
        (Some(number), Some(min), _) if number < min => {
            mistake(operand.span, format!("`{}` must be at least {min}, but is {number}", arg.name))
        }
        (Some(number), _, Some(max)) if number > max => {
            mistake(operand.span, format!("`{}` must be at most {max}, but is {number}", arg.name))
        }
        _ => Ok(term),
    }
}
