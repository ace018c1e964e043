// Predictions from an emulator's sketch (emulation/_export/_sketch.py). Nothing here touches the page.
//
// Each GaSP is evaluated at exact inputs. Its error reaches the outputs by two further passes through the models, with
// its mean moved by sqrt(3) standard deviations each way, which is exact for a quadratic. `predict` integrates instead.
// The errors of one GaSP at its several uses are correlated. A formula is averaged over a cloud, in clouds.js.
"use strict";

const Engine = (() => {
  // The outer nodes of the three-point Gauss-Hermite rule, in standard deviations. Each has the weight 1/6.
  const STEP = Math.sqrt(3);
  // A 95% interval reaches this many standard deviations from the mean.
  const Z_95 = 1.959964;

  // A loop's fed-back values are measured in spans of its runs.
  // A solution that lies further than this outside the runs counts as none.
  const MOST_OUTSIDE = 2;
  // No step towards a solution is longer than this, and there are no more steps than this.
  const LONGEST_STEP = 0.3;
  const MOST_STEPS = 60;
  // The step for the finite differences of the Jacobian.
  const DIFFERENCE_STEP = 1e-4;
  // The residual at which the search stops. One of up to a hundred times as much is still taken as a solution.
  const TOLERANCE = 1e-7;

  const { evaluate, same } = Formulas;
  const { solve } = Algebra;

  // One pass through the models at a point. `moved` is a GaSP's name and what to add to its mean.
  // A model whose inputs are as they were in the `central` pass takes its means from that pass.
  class Pass {
    constructor(stages, point, central = null, moved = [null, 0]) {
      Object.assign(this, {
        point,
        central,
        moved,
        values: new Map(),
        columns: new Map(),
        means: new Map(),
        loops: new Map(),
      });
      for (const stage of stages) {
        if (stage.fedBack.length) this.solveLoop(stage);
        else this.sweep(stage);
      }
    }

    // One input column of a model: another GaSP's value, an input on its scale, an angle's cosine or sine, the
    // position of an ordered choice, or whether an input is one choice.
    column({ value, input, is, scale, wave, period, among }) {
      if (value !== undefined) return this.values.get(value);
      if (wave) return (wave === "cos" ? Math.cos : Math.sin)((2 * Math.PI * this.point[input]) / period);
      if (among) return among.findIndex((choice) => same(this.point[input], choice));
      return is === undefined ? SCALES[scale].encode(this.point[input]) : +same(this.point[input], is);
    }

    // Evaluates each model of a stage once, in order.
    sweep(stage) {
      for (const model of stage.models) {
        if (model.formula) {
          model.formula.inPass(this).forEach((value, k) => this.set(model.formula.outputs[k].name, [value]));
          continue;
        }
        const x = model.columns.map((column) => this.column(column));
        const before = this.central?.columns.get(model);
        const unmoved = before?.every((value, k) => value === x[k]);
        this.columns.set(model, unmoved ? before : x);
        for (const gasp of model.gasps) {
          let means = unmoved ? this.central.means.get(gasp.name) : gasp.means(x);
          if (x.some(Number.isNaN)) means = means.map(() => NaN);
          this.set(gasp.name, gasp.name === this.moved[0] ? [means[0] + this.moved[1]] : means);
        }
      }
    }

    set(name, means) {
      this.means.set(name, means);
      this.values.set(name, means[0]);
    }

    // Finds a loop's fixed point, or sets its values to NaN. Implicit steps of growing length follow the iteration from
    // the guesses at first, and are Newton's at last. A moved pass takes Newton's steps from the central solution.
    solveLoop(stage) {
      const links = stage.fedBack;
      const isBounded = links.every((link) => link.read.every(Number.isFinite)); // a formula has no runs to bound it
      const near = this.central?.loops.get(stage);
      const residualAt = (v) => {
        links.forEach((link, k) => this.values.set(link.name, v[k] * link.span));
        this.sweep(stage);
        return links.map((link, k) => this.values.get(link.name) / link.span - v[k]);
      };
      const size = (vector) => Math.max(...vector.map(Math.abs));
      let v = near ? near.v : links.map((link) => link.start);
      let slopes = near?.slopes;
      let residual = residualAt(v);
      for (let count = 0; count < MOST_STEPS && size(residual) > TOLERANCE; count++) {
        if (!slopes || !near || count > 3) {
          const nudged = v.map((_, k) => residualAt(v.map((value, j) => value + DIFFERENCE_STEP * (j === k))));
          slopes = v.map((_, i) => v.map((_, k) => (nudged[k][i] - residual[i]) / DIFFERENCE_STEP));
        }
        const shift = near ? 0 : 2 * 0.6 ** count;
        const step = solve(
          slopes.map((row, i) => row.map((slope, k) => shift * (i === k) - slope)),
          residual,
        );
        const longest = isBounded ? LONGEST_STEP : LONGEST_STEP * Math.max(1, size(v));
        v = v.map((value, k) => value + step[k] * Math.min(1, longest / size(step)));
        residual = residualAt(v);
      }
      const within = links.every(
        (link, k) => link.read[0] - MOST_OUTSIDE <= v[k] && v[k] <= link.read[1] + MOST_OUTSIDE,
      );
      this.loops.set(stage, { v, slopes });
      if (within && size(residual) < 100 * TOLERANCE) return;
      for (const { name } of stage.models.flatMap((model) => model.formula?.outputs ?? model.gasps)) {
        const undefinedMeans = this.means.get(name).map(() => NaN);
        this.set(name, undefinedMeans);
      }
    }

    // An output's value in each cell, on its scale. A scalar is a field of one cell.
    cells(output) {
      const cells = output.centre.slice();
      const weights = output.parts.flatMap((part) => this.means.get(part));
      weights.forEach((weight, k) => {
        for (let j = 0; j < cells.length; j++) cells[j] += weight * output.patterns[k * cells.length + j];
      });
      return cells;
    }
  }

  // The error of each GaSP in some stages at a point, and what it does to the values after it.
  class Errors {
    constructor(stages, point) {
      Object.assign(this, { stages, point, central: new Pass(stages, point), sources: [], pairs: [] });
      for (const stage of stages) {
        for (const model of stage.models) {
          const x = this.central.columns.get(model);
          for (const gasp of model.gasps) {
            if (Number.isNaN(this.central.values.get(gasp.name))) continue;
            const atCentre = gasp.varianceAt(x);
            this.sources.push({ gasp, model, stage, x, atCentre, variance: atCentre });
          }
        }
      }
      this.sources.forEach((source, k) => {
        this.move(source, this.sources.slice(k + 1));
        this.correlate(source, this.sources.slice(0, k));
      });
    }

    // Makes the two passes of a source, and so averages the variance of each later one over this error in its inputs.
    move(source, later) {
      source.variance = Math.max(source.variance, source.atCentre / 10); // many small corrections can overshoot
      if (!source.gasp.passes) return;
      const step = STEP * Math.sqrt(source.variance);
      source.passes = [step, -step].map((by) => new Pass(this.stages, this.point, this.central, [source.gasp.name, by]));
      for (const other of later.filter(({ stage, gasp }) => stage !== source.stage && !gasp.hasFixedVariance)) {
        for (const x of source.passes.map((pass) => pass.columns.get(other.model))) {
          if (x !== other.x && !x.some(Number.isNaN)) other.variance += (other.gasp.varianceAt(x) - other.atCentre) / 6;
        }
      }
    }

    // Notes the correlation of a source with each earlier use of the same GaSP.
    correlate(source, earlier) {
      const { gasp, x, atCentre } = source;
      for (const other of earlier) {
        if (gasp.process === undefined || gasp.process !== other.gasp.process || !(atCentre * other.atCentre)) continue;
        const covariance = gasp.covarianceWith(other.gasp, x, other.x);
        this.pairs.push([source, other, covariance / Math.sqrt(atCentre * other.atCentre)]);
      }
    }

    // The mean and the variance of each cell of an output, and the `effects` of one standard deviation of each source.
    moments(output) {
      const centres = this.central.cells(output);
      const mean = centres.slice();
      const variance = new Float64Array(centres.length);
      const effects = new Map();
      for (const source of this.sources) {
        const k = output.parts.indexOf(source.gasp.name);
        if (source.passes) {
          const [up, down] = source.passes.map((pass) => pass.cells(output));
          const effect = centres.map((centre, j) => {
            // Where one side has no solution to a loop, the other is mirrored.
            const rise = Number.isNaN(up[j]) ? centre - down[j] : up[j] - centre;
            const fall = Number.isNaN(down[j]) ? -rise : down[j] - centre;
            mean[j] += (rise + fall) / 6;
            variance[j] += (rise - fall) ** 2 / 12 + (rise + fall) ** 2 / 18;
            return (rise - fall) / (2 * STEP);
          });
          effects.set(source, effect);
        } else if (k >= 0) {
          // No model reads this GaSP, so its variance goes straight to its output.
          centres.forEach((_, j) => (variance[j] += source.variance * output.shares[k * centres.length + j]));
          if (source.gasp.isRemainder) continue;
          const effect = centres.map((_, j) => Math.sqrt(source.variance) * output.patterns[k * centres.length + j]);
          effects.set(source, effect);
        }
      }
      for (const [source, other, correlation] of this.pairs) {
        const [a, b] = [effects.get(source), effects.get(other)];
        if (a && b) a.forEach((_, j) => (variance[j] += 2 * correlation * a[j] * b[j]));
      }
      // Errors that cancel leave rounding of either sign.
      return { mean, variance: variance.map((each) => Math.max(each, 0)), effects };
    }

    // The means and the covariance of some values, on their scales.
    joint(names) {
      const one = Float64Array.of(1);
      const each = names.map((name) => this.moments({ parts: [name], centre: [0], patterns: one, shares: one }));
      const effect = ({ effects }, source) => effects.get(source)?.[0] ?? 0;
      const between = (a, b) =>
        this.sources.reduce((sum, source) => sum + effect(a, source) * effect(b, source), 0) +
        this.pairs.reduce((sum, [s, t, r]) => sum + r * (effect(a, s) * effect(b, t) + effect(a, t) * effect(b, s)), 0);
      return {
        mean: each.map(({ mean }) => mean[0]),
        covariance: each.map((a) => each.map((b) => (a === b ? a.variance[0] : between(a, b)))),
      };
    }

    // The covariance of some GaSPs' own errors.
    ownCovariance(names) {
      const sources = names.map((name) => this.sources.find(({ gasp }) => gasp.name === name));
      const correlation = (a, b) => (a === b ? 1 : (this.pairs.find((p) => p.includes(a) && p.includes(b))?.[2] ?? 0));
      return sources.map((a) => sources.map((b) => (a && b ? correlation(a, b) * Math.sqrt(a.variance * b.variance) : 0)));
    }
  }

  // The mean of a value that is normal on its scale. A logit has no closed form, and takes the trapezium rule.
  function naturalMean(scale, mean, variance) {
    if (scale === "linear") return mean;
    if (scale === "log") return Math.exp(mean + variance / 2);
    let total = 0;
    let weights = 0;
    for (let z = -8; z <= 8; z += 0.25) {
      total += Math.exp((-z * z) / 2) * SCALES.logit.decode(mean + z * Math.sqrt(variance));
      weights += Math.exp((-z * z) / 2);
    }
    return total / weights;
  }

  return class {
    static SCALES = SCALES;
    static bytesOf = (text) => Uint8Array.from(atob(text), (c) => c.charCodeAt(0));

    // Reads a sketch from JSON, in which an array is the base 64 of its floats.
    static of(text) {
      return new this(
        JSON.parse(text, (_, value) =>
          value?.floats === undefined ? value : new Float64Array(this.bytesOf(value.floats).buffer),
        ),
      );
    }

    constructor(sketch) {
      Object.assign(this, sketch);
      const variables = new Map(sketch.variables);
      const firstUses = new Map();
      const gaspOf = (described) => {
        let gasp;
        if (described.isUnitNoise) gasp = new Kinds.UnitNoise(described);
        else gasp = described.x ? new GaSP(described) : firstUses.get(described.process).atAnotherUse(described);
        if (!firstUses.has(gasp.process)) firstUses.set(gasp.process, gasp);
        return gasp;
      };
      for (const stage of this.stages) {
        stage.clouds = stage.clouds.map((described) => new Clouds.Cloud(described, variables, sketch.normals));
        for (const model of stage.models) {
          model.gasps = model.gasps.map(gaspOf);
          model.formula &&= new Clouds.Formula(model.formula, variables);
        }
      }
    }

    // The text of each constraint that the point breaks.
    broken(point) {
      return this.constraints.filter(({ tree }) => !evaluate(tree, point)).map(({ text }) => text);
    }

    // A warning for each failing region that the point lies in.
    failures(point) {
      return this.failing.filter(({ tree }) => evaluate(tree, point)).map(({ text }) => text);
    }

    // For each output, the mean and the variance of each cell on its scale. A formula's also has its `natural` values.
    moments(point, outputs = this.outputs) {
      const stages = [];
      const summaries = new Map();
      let errors = null;
      const errorsSoFar = () => (errors?.stages.length === stages.length ? errors : new Errors([...stages], point));
      for (const stage of this.stages) {
        if (stage.models.length) stages.push(stage);
        for (const cloud of stage.clouds) {
          errors = errorsSoFar();
          for (const summary of cloud.summarise(errors, outputs)) summaries.set(summary.name, summary);
        }
        // Later models read a stand-in for each output of a formula.
        const models = stage.standIns.map((name) => {
          const { standIn } = summaries.get(name);
          return { columns: standIn.process.main.map((value) => ({ value })), gasps: [standIn] };
        });
        if (models.length) stages.push({ models, fedBack: [] });
      }
      return outputs.map((output) => {
        const summary = summaries.get(output.name);
        if (summary) return summary;
        errors = errorsSoFar();
        return errors.moments(output);
      });
    }

    // For each output, the mean of each cell in natural units, and the ends of its 95% interval.
    predict(point, outputs = this.outputs) {
      return this.moments(point, outputs).map(({ mean, variance, natural }, o) => {
        if (natural) return natural;
        const { scale } = outputs[o];
        const end = (side) => mean.map((m, j) => SCALES[scale].decode(m + side * Z_95 * Math.sqrt(variance[j])));
        return { mean: mean.map((m, j) => naturalMean(scale, m, variance[j])), low: end(-1), high: end(1) };
      });
    }

    // How each output compares with `predict` at one checked point: the gaps between the means, over the interval's
    // half-width, and the ratios of the widths. A gap is infinite where only one of the two solves a loop.
    // `misses` are the differences in the probabilities of a class, or in the chance of a bound.
    compare(at) {
      return this.moments(this.checked[at]).map(({ mean, variance, natural }, o) => {
        const { period, check } = this.outputs[o];
        const { cells, mean: means, sd, chances } = check;
        const found = natural?.chances ?? [];
        const misses = found.map((chance, k) => Math.abs(chance - chances[at * found.length + k]));
        const gaps = [];
        const ratios = [];
        cells.forEach((cell, k) => {
          const [expected, spread] = [means[at * cells.length + k], sd[at * cells.length + k]];
          if (Number.isNaN(expected) !== Number.isNaN(mean[cell])) gaps.push(Infinity);
          else if (spread > 1e-12 * Math.abs(expected)) {
            gaps.push(Math.abs(Kinds.shortestWay(mean[cell] - expected, period)) / (Z_95 * spread));
            ratios.push(Math.sqrt(variance[cell]) / spread);
          }
        });
        return { gaps, ratios, misses: misses.filter(Number.isFinite) };
      });
    }
  };
})();
