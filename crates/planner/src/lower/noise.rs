//! Random tensors.

use std::f64::consts::TAU;

use gnnc_dsl::diagnostic::Span;
use gnnc_ir::{BinaryOp, Distribution, HashableFloat, Op, Type, UnaryOp, Value};

use super::layer::LayerScope;
use super::term::{CompileTimeValue, Operand, Tensor};
use super::{Lowering, LoweringResult};

/// The distribution of a random tensor.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum NoiseDistribution {
    Uniform,
    Normal,
    Bernoulli,
}

impl<'a> Lowering<'a, '_> {
    pub(super) fn noise(
        &mut self,
        kind: NoiseDistribution,
        args: &[Operand<'a>],
        span: Span,
        frame: &LayerScope,
    ) -> LoweringResult<Tensor> {
        self.outside_scan("noise", span)?;
        let like = self.tensor(&args[0])?;
        let ty = self.builder.ty(like.value);
        let chance = args.get(1).and_then(|chance| chance.term.as_number());
        if let Some(chance) = chance {
            let distribution =
                Distribution::Bernoulli { chance: HashableFloat(chance), value: HashableFloat(1.0) };
            return Ok(like.with_value(self.draw(distribution, ty, frame)));
        }
        let uniform = like.with_value(self.draw(Distribution::Uniform, ty, frame));
        match kind {
            NoiseDistribution::Bernoulli => {
                let uniform = Operand { term: CompileTimeValue::Tensor(uniform), span };
                let [uniform, chance] = self.broadcast([&uniform, &args[1]], span)?;
                Ok(uniform.with_value(self.builder.binary(BinaryOp::Less, uniform.value, chance.value)))
            }
            // The Box-Muller transform makes a normal draw from two uniform ones.
            NoiseDistribution::Normal => {
                let angle = self.draw(Distribution::Uniform, ty, frame);
                let builder = &mut self.builder;
                let angle = builder.scale(angle, TAU);
                let above_zero = builder.number_with(BinaryOp::Sub, 1.0, uniform.value);
                let log = builder.unary(UnaryOp::Log, above_zero);
                let squared = builder.scale(log, -2.0);
                let (radius, cosine) =
                    (builder.unary(UnaryOp::Sqrt, squared), builder.unary(UnaryOp::Cos, angle));
                Ok(like.with_value(builder.mul(radius, cosine)))
            }
            NoiseDistribution::Uniform => Ok(uniform),
        }
    }

    /// Adds a random tensor. Its random stream depends only on the layer's place in the model and on its earlier draws.
    fn draw(&mut self, distribution: Distribution, ty: Type, frame: &LayerScope) -> Value {
        let draws = self.draws.entry(frame.path.clone()).or_default();
        *draws += 1;
        let stream = crate::stream_of(&format!("{}#{draws}", frame.path));
        self.builder.op(Op::Random { stream, distribution, columns: None }, &[], ty)
    }
}
