//! One pass over a program's values, with the operators that read data or mix rows.

use gnnc_ir::{
    Catalog, Distribution, Graph, InputId, MapId, Node, Op, RecurrenceEdges, Reducer, Type, Value,
};

use super::rows::{apply, reduce};
use crate::batch::contents;
use crate::error::check_table;
use crate::random::RngKey;
use crate::{Batch, Error, InputData, TrainingStep};

/// One run of a program on one batch.
pub struct ReferenceInterpreter<'a> {
    pub catalog: &'a Catalog,
    pub graph: &'a Graph,
    pub tables: &'a [Option<Vec<f64>>],
    pub batch: &'a Batch,
    pub step: TrainingStep,
}

impl ReferenceInterpreter<'_> {
    /// Evaluates `roots` and the values that they depend on. The result is indexed by value.
    pub fn values(&self, roots: impl Iterator<Item = Value>) -> Result<Vec<Vec<f64>>, Error> {
        let inside = self.graph.inside_scans();
        let mut values = vec![Vec::new(); self.graph.len()];
        for value in self.graph.reachable(roots).into_iter().filter(|value| !inside[value.index()]) {
            values[value.index()] = match self.graph[value].op {
                Op::Scan { id, links } => self.scan(value, id, links, &inside, &values)?,
                _ => self.value(&self.graph[value], &values)?,
            };
        }
        Ok(values)
    }

    fn value(&self, node: &Node, values: &[Vec<f64>]) -> Result<Vec<f64>, Error> {
        let args: Vec<&[f64]> = node.args.iter().map(|arg| values[arg.index()].as_slice()).collect();
        let (rows, width) = (self.batch.rows(node.ty.set), node.ty.width);
        Ok(match node.op {
            Op::Const(number) => vec![number.0; rows * width],
            Op::Iota => self.tabulate(node.ty, |_, column| column as f64),
            Op::Input(input) => self.input(input),
            Op::Table(table) => {
                let values = self.tables[table.index()].clone();
                let values = values.ok_or_else(|| Error::unwritten(self.catalog, table))?;
                check_table(self.catalog, table, values.len(), Some(rows))?;
                values
            }
            Op::Random { stream, distribution, columns } => {
                self.random(node.ty, stream, distribution, columns)
            }
            Op::RowCount(set) => vec![self.batch.rows(set) as f64],
            Op::CountRows => vec![self.batch.rows(self.graph[node.args[0]].ty.set) as f64],
            Op::GroupSize(map) => self.members(map).iter().map(|members| members.len() as f64).collect(),
            Op::Spread => args[0].repeat(rows),
            Op::View => args[0].to_vec(),
            Op::SumRows => {
                self.tabulate(node.ty, |_, column| args[0].chunks(width).map(|row| row[column]).sum())
            }
            Op::Outer { k, n } => self.tabulate(node.ty, |_, at| {
                args[0].chunks(k).zip(args[1].chunks(n)).map(|(x, y)| x[at / n] * y[at % n]).sum()
            }),
            Op::Gather(map) => self.gather(map, args[0], width),
            Op::Segment { map, reducer } => self.segment(map, reducer, args[0], width),
            Op::Softmax(map) => {
                let total =
                    |reducer, x: &[f64]| self.gather(map, &self.segment(map, reducer, x, width), width);
                let peaks = total(Reducer::Max, args[0]);
                let raised: Vec<f64> =
                    args[0].iter().zip(peaks).map(|(x, peak)| libm::exp(x - peak)).collect();
                raised.iter().zip(total(Reducer::Sum, &raised)).map(|(x, sum)| x / sum).collect()
            }
            op => apply(op, &args, rows, width),
        })
    }

    fn tabulate(&self, ty: Type, cell: impl Fn(usize, usize) -> f64) -> Vec<f64> {
        (0..self.batch.rows(ty.set) * ty.width).map(|at| cell(at / ty.width, at % ty.width)).collect()
    }

    fn input(&self, input: InputId) -> Vec<f64> {
        match self.batch.input(input) {
            InputData::Dense(values) => contents(values).iter().map(|&value| value.into()).collect(),
            InputData::Encoded(codes) => {
                let mut values = vec![0.0; codes.rows() * self.catalog[input].width];
                codes.gather(&(0..codes.rows() as u32).collect::<Vec<_>>(), &mut values);
                values.into_iter().map(f64::from).collect()
            }
        }
    }

    fn random(&self, ty: Type, stream: u64, distribution: Distribution, columns: Option<MapId>) -> Vec<f64> {
        let (key, ids) = (RngKey::new(self.step, stream), self.batch.ids(ty.set));
        let columns = columns.map(|map| self.batch.map(map).targets());
        self.tabulate(ty, |row, column| {
            let column = columns.as_ref().map_or(column as u32, |columns| columns[row]);
            let uniform = key.uniform(ids.map_or(row as u32, |ids| ids[row]), column);
            f64::from(match distribution {
                Distribution::Uniform => uniform,
                Distribution::Bernoulli { chance, value } if uniform < chance.0 as f32 => value.0 as f32,
                Distribution::Bernoulli { .. } => 0.0,
            })
        })
    }

    /// The rows that a map sends to each target, found without the batch's own grouping.
    fn members(&self, map: MapId) -> Vec<Vec<usize>> {
        let mut members = vec![Vec::new(); self.batch.rows(self.catalog[map].to)];
        for (row, &target) in self.batch.map(map).targets().iter().enumerate() {
            members[target as usize].push(row);
        }
        members
    }

    fn gather(&self, map: MapId, x: &[f64], width: usize) -> Vec<f64> {
        let targets = self.batch.map(map).targets();
        targets.iter().flat_map(|&target| &x[target as usize * width..][..width]).copied().collect()
    }

    fn segment(&self, map: MapId, reducer: Reducer, x: &[f64], width: usize) -> Vec<f64> {
        let members = self.members(map);
        self.tabulate(Type::new(self.catalog[map].to, width), |target, column| {
            reduce(reducer, members[target].iter().map(|row| x[row * width + column]))
        })
    }

    fn scan(
        &self,
        scan: Value,
        id: u32,
        links: RecurrenceEdges,
        inside: &[bool],
        values: &[Vec<f64>],
    ) -> Result<Vec<f64>, Error> {
        let Node { args, ty, .. } = &self.graph[scan];
        let (body, weights, width) = (args[0], args.get(1).map(|weights| &values[weights.index()]), ty.width);
        if !inside[body.index()] {
            return Ok(values[body.index()].clone());
        }
        self.batch.check_links(self.catalog, [links.read, links.write], links.reverse)?;
        let steps = self.scan_body(body, id, inside)?;
        let (incoming, reads) = (self.members(links.write), self.batch.map(links.read).targets());

        let mut result = vec![0.0; self.batch.rows(ty.set) * width];
        let mut level_values = vec![Vec::new(); self.graph.len()];
        for level in self.batch.levels(ty.set, links.reverse) {
            let cells = |width: usize| level.start * width..level.end * width;
            let carry = |at: usize| {
                let flow = |&link: &usize| {
                    let weight = weights.map_or(1.0, |weights| weights[link * width + at % width]);
                    weight * result[reads[link] as usize * width + at % width]
                };
                reduce(links.reducer, incoming[at / width].iter().map(flow))
            };
            for &value in &steps {
                let node = &self.graph[value];
                let operand = |(position, &arg): (usize, &Value)| match node.op {
                    _ if inside[arg.index()] => level_values[arg.index()].as_slice(),
                    Op::MatMul { .. } if position == 1 => &values[arg.index()],
                    _ => &values[arg.index()][cells(self.graph[arg].ty.width)],
                };
                let args: Vec<&[f64]> = node.args.iter().enumerate().map(operand).collect();
                level_values[value.index()] = match node.op {
                    Op::Carry(_) => cells(width).map(carry).collect(),
                    op => apply(op, &args, level.len(), node.ty.width),
                };
            }
            result[cells(width)].copy_from_slice(&level_values[body.index()]);
        }
        Ok(result)
    }

    /// The values between a scan's carry and its body, operands first.
    fn scan_body(&self, body: Value, id: u32, inside: &[bool]) -> Result<Vec<Value>, Error> {
        let mut wanted = vec![false; self.graph.len()];
        wanted[body.index()] = true;
        let mut steps = Vec::new();
        for value in self.graph.values().rev() {
            let node = &self.graph[value];
            if !wanted[value.index()] || !inside[value.index()] {
                continue;
            }
            if !node.op.is_row_wise() && node.op != Op::Carry(id) {
                let line = self.graph.describe(value, self.catalog);
                return Err(Error::Executable(format!("the body of a scan is not row-wise: {line}")));
            }
            node.args.iter().for_each(|arg| wanted[arg.index()] = true);
            steps.push(value);
        }
        steps.reverse();
        Ok(steps)
    }
}
