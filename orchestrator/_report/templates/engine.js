// Predictions from an emulator's sketch (emulation/_export/_sketch.py). Nothing here touches the page.
//
// Each GaSP is evaluated at exact inputs. Its error reaches the outputs by two further passes through the models, with
// its mean moved by sqrt(3) standard deviations each way, which is exact for a quadratic. `predict` integrates instead.
"use strict";

const Engine = (() => {
  // The outer nodes of the three-point Gauss-Hermite rule, in standard deviations. Each has the weight 1/6.
  const STEP = Math.sqrt(3);
  // A 95% interval reaches this many standard deviations from the mean.
  const Z_95 = 1.959964;
  // The exponential of minus anything more is as good as zero, and a polynomial of it might overflow.
  const FAR = 700;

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

  const SCALES = {
    linear: { encode: (v) => v, decode: (v) => v },
    log: { encode: Math.log, decode: Math.exp },
    logit: { encode: (v) => Math.log(v / (1 - v)), decode: (v) => 1 / (1 + Math.exp(-v)) },
  };
  const { evaluate, same } = Formulas;

  // The dot product of the start of b with the stretch of a that begins at `from`.
  function dot(a, b, from = 0, count = b.length) {
    let total = 0;
    for (let j = 0; j < count; j++) total += a[from + j] * b[j];
    return total;
  }

  // The rows of the Cholesky factor of the matrix whose row i, up to the diagonal, is rowOf(i).
  function cholesky(size, rowOf) {
    const L = [];
    for (let i = 0; i < size; i++) {
      const row = rowOf(i);
      for (let j = 0; j < i; j++) row[j] = (row[j] - dot(L[j], row, 0, j)) / L[j][j];
      row[i] = Math.sqrt(row[i] - dot(row, row, 0, i));
      L.push(row);
    }
    return L;
  }

  // Solves L x = b, by forward substitution.
  function forward(L, b) {
    const x = Float64Array.from(b);
    for (let i = 0; i < L.length; i++) x[i] = (x[i] - dot(L[i], x, 0, i)) / L[i][i];
    return x;
  }

  // Solves a small linear system, by Gauss-Jordan elimination with partial pivoting.
  function solve(matrix, b) {
    const rows = matrix.map((row, i) => [...row, b[i]]);
    const size = b.length;
    for (let k = 0; k < size; k++) {
      let best = k;
      for (let i = k + 1; i < size; i++) if (Math.abs(rows[i][k]) > Math.abs(rows[best][k])) best = i;
      [rows[k], rows[best]] = [rows[best], rows[k]];
      for (let i = 0; i < size; i++) {
        const factor = i === k ? 0 : rows[i][k] / rows[k][k];
        for (let j = k; j <= size; j++) rows[i][j] -= factor * rows[k][j];
      }
    }
    return rows.map((row, k) => row[size] / row[k]);
  }

  // The factor by which a variance differs at x, as a local mean over the points of a Profile (see emulation/_gp).
  function profileAt(profile, x) {
    if (!profile) return 1;
    const { sizes, counts, shrink } = profile;
    const p = x.length;
    const squares = sizes.map((_, j) =>
      x.reduce((sum, v, k) => sum + ((v - profile.x[j * p + k]) * profile.scale[k]) ** 2, 0),
    );
    const width = squares.slice().sort()[profile.neighbours - 1] + 1e-24;
    const weights = squares.map((square) => Math.exp(-Math.min(square / width, 100)));
    const overall = sizes.reduce((a, b) => a + b) / counts.reduce((a, b) => a + b);
    return Math.max(((dot(weights, sizes) + shrink * overall) / (dot(weights, counts) + shrink)) ** 2, profile.least);
  }

  // One GaSP of the sketch, with p input columns. `x` holds its distinct inputs, or sites, one after another.
  class GaSP {
    constructor(described) {
      Object.assign(this, described);
      this.p = this.scale.length;
      this.sites = this.x.length / this.p;
    }

    site(i) {
      return this.x.subarray(i * this.p, (i + 1) * this.p);
    }

    // The correlations of x with the first `count` sites. A Matérn kernel is exp(-d) times a polynomial in the
    // distance d, and the squared exponential has no polynomial.
    correlations(x, count = this.sites) {
      const { p, scale, polynomial, form } = this;
      const r = new Float64Array(count);
      const isSquaredExponential = !polynomial.length;
      const horner = (d) => {
        let value = polynomial[polynomial.length - 1];
        for (let a = polynomial.length - 2; a >= 0; a--) value = value * d + polynomial[a];
        return value;
      };
      for (let j = 0; j < count; j++) {
        let sum = 0;
        let factor = 1;
        for (let k = 0; k < p; k++) {
          const d = Math.min(Math.abs(x[k] - this.x[j * p + k]) * scale[k], FAR);
          if (form === "additive") sum += isSquaredExponential ? Math.exp(-d * d) : horner(d) * Math.exp(-d);
          else if (isSquaredExponential || form === "radial") sum += d * d;
          else {
            sum += d;
            factor *= horner(d);
          }
        }
        if (form === "radial") {
          sum = Math.sqrt(sum);
          factor = horner(sum);
        }
        if (form === "additive") r[j] = sum;
        else r[j] = sum < FAR ? factor * Math.exp(-sum) : 0;
      }
      return r;
    }

    // The terms of the trend at x.
    basis(x) {
      return [1, ...this.trend.map(([tree, centre, scale]) => (evaluate(tree, x) - centre) / scale)];
    }

    // The predictive mean of each of its outputs at x.
    means(x) {
      const r = this.correlations(x);
      const h = this.basis(x);
      return Array.from(
        { length: this.A.length / r.length },
        (_, k) => this.centre + dot(this.A, r, k * r.length) + dot(this.b, h, k * h.length),
      );
    }

    // Only the variance needs this. With R the sites' correlations and H their trend terms, R = L L', `white` holds the
    // columns of L^-1 H, and H' R^-1 H = T T'.
    factorise() {
      this.L = cholesky(this.sites, (i) => {
        const row = this.correlations(this.site(i), i + 1);
        row[i] += this.diagonal[i];
        return row;
      });
      const H = Array.from({ length: this.sites }, (_, i) => this.basis(this.site(i)));
      this.white = H[0].map((_, k) =>
        forward(
          this.L,
          H.map((h) => h[k]),
        ),
      );
      this.T = cholesky(this.white.length, (i) => this.white.slice(0, i + 1).map((w) => dot(w, this.white[i])));
    }

    // The predictive variance at x. A GaSP too large to factorise here has a table of it.
    varianceAt(x) {
      if (this.table) return profileAt(this.table, x);
      if (!this.L) this.factorise();
      const v = forward(this.L, this.correlations(x));
      const t = forward(
        this.T,
        this.basis(x).map((h, k) => h - dot(this.white[k], v)),
      );
      const unexplained = Math.max(this.prior - dot(v, v) + dot(t, t), 0); // at a run, rounding leaves either sign
      return this.variance * profileAt(this.local, x) * (unexplained + this.nugget * profileAt(this.noise, x));
    }
  }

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

    // One input column of a model: another GaSP's value, an input on its scale, or whether an input is one choice.
    column({ value, input, is, scale }) {
      if (value !== undefined) return this.values.get(value);
      return is === undefined ? SCALES[scale].encode(this.point[input]) : +same(this.point[input], is);
    }

    // Evaluates each model of a stage once, in order.
    sweep(stage) {
      for (const model of stage.models) {
        const x = model.columns.map((column) => this.column(column));
        const before = this.central?.columns.get(model);
        const unmoved = before?.every((value, k) => value === x[k]);
        this.columns.set(model, unmoved ? before : x);
        for (const gasp of model.gasps) {
          const means = unmoved ? this.central.means.get(gasp.name) : gasp.means(x);
          this.means.set(gasp.name, gasp.name === this.moved[0] ? [means[0] + this.moved[1]] : means);
          this.values.set(gasp.name, this.means.get(gasp.name)[0]);
        }
      }
    }

    // Finds a loop's fixed point, or sets its values to NaN. Implicit steps of growing length follow the iteration from
    // the guesses at first, and are Newton's at last. A moved pass takes Newton's steps from the central solution.
    solveLoop(stage) {
      const links = stage.fedBack;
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
        v = v.map((value, k) => value + step[k] * Math.min(1, LONGEST_STEP / size(step)));
        residual = residualAt(v);
      }
      const within = links.every(
        (link, k) => link.read[0] - MOST_OUTSIDE <= v[k] && v[k] <= link.read[1] + MOST_OUTSIDE,
      );
      this.loops.set(stage, { v, slopes });
      if (within && size(residual) < 100 * TOLERANCE) return;
      for (const gasp of stage.models.flatMap((model) => model.gasps)) {
        this.values.set(gasp.name, NaN);
        this.means.set(
          gasp.name,
          this.means.get(gasp.name).map(() => NaN),
        );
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
      this.gasps = [];
      for (const stage of this.stages) {
        for (const model of stage.models) {
          model.gasps = model.gasps.map((described) => new GaSP(described));
          this.gasps.push(...model.gasps.map((gasp) => ({ gasp, model, stage })));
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

    // For each output, the mean and the variance of each cell, on its scale.
    moments(point, outputs = this.outputs) {
      const central = new Pass(this.stages, point);
      const centres = outputs.map((output) => central.cells(output));
      const found = centres.map((cells) => ({ mean: cells.slice(), variance: new Float64Array(cells.length) }));
      const atCentre = new Map(
        this.gasps.map(({ gasp, model }) => [gasp, gasp.varianceAt(central.columns.get(model))]),
      );
      // Each GaSP's variance, averaged over the errors in its inputs as the GaSPs before it are moved.
      const averaged = new Map(atCentre);
      for (const { gasp, stage } of this.gasps) {
        const variance = Math.max(averaged.get(gasp), atCentre.get(gasp) / 10); // many small corrections can overshoot
        // No model reads this GaSP, so its variance goes straight to its output.
        if (!gasp.passes) {
          outputs.forEach((output, o) => {
            const k = output.parts.indexOf(gasp.name);
            const { variance: cells } = found[o];
            if (k >= 0) cells.forEach((_, j) => (cells[j] += variance * output.shares[k * cells.length + j]));
          });
          continue;
        }
        if (Number.isNaN(central.values.get(gasp.name))) continue;
        const passes = [1, -1].map(
          (side) => new Pass(this.stages, point, central, [gasp.name, side * STEP * Math.sqrt(variance)]),
        );
        outputs.forEach((output, o) => {
          const [up, down] = passes.map((pass) => pass.cells(output));
          centres[o].forEach((centre, j) => {
            // Where one side has no solution to a loop, the other is mirrored.
            const rise = Number.isNaN(up[j]) ? centre - down[j] : up[j] - centre;
            const fall = Number.isNaN(down[j]) ? -rise : down[j] - centre;
            found[o].mean[j] += (rise + fall) / 6;
            found[o].variance[j] += (rise - fall) ** 2 / 12 + (rise + fall) ** 2 / 18;
          });
        });
        for (const later of this.gasps.filter((other) => other.stage !== stage && !other.gasp.table)) {
          for (const x of passes.map((pass) => pass.columns.get(later.model))) {
            if (x === central.columns.get(later.model) || x.some(Number.isNaN)) continue;
            averaged.set(
              later.gasp,
              averaged.get(later.gasp) + (later.gasp.varianceAt(x) - atCentre.get(later.gasp)) / 6,
            );
          }
        }
      }
      return found;
    }

    // For each output, the mean of each cell in natural units, and the ends of its 95% interval.
    predict(point, outputs = this.outputs) {
      return this.moments(point, outputs).map(({ mean, variance }, o) => {
        const { scale } = outputs[o];
        const end = (side) => mean.map((m, j) => SCALES[scale].decode(m + side * Z_95 * Math.sqrt(variance[j])));
        return { mean: mean.map((m, j) => naturalMean(scale, m, variance[j])), low: end(-1), high: end(1) };
      });
    }

    // How each output compares with `predict` at one checked point: the gaps between the means, over the interval's
    // half-width, and the ratios of the widths. A gap is infinite where only one of the two solves a loop.
    compare(at) {
      return this.moments(this.checked[at]).map(({ mean, variance }, o) => {
        const { cells, mean: means, sd } = this.outputs[o].check;
        const gaps = [];
        const ratios = [];
        cells.forEach((cell, k) => {
          const [expected, spread] = [means[at * cells.length + k], sd[at * cells.length + k]];
          if (Number.isNaN(expected) !== Number.isNaN(mean[cell])) gaps.push(Infinity);
          else if (spread > 1e-12 * Math.abs(expected)) {
            gaps.push(Math.abs(mean[cell] - expected) / (Z_95 * spread));
            ratios.push(Math.sqrt(variance[cell]) / spread);
          }
        });
        return { gaps, ratios };
      });
    }
  };
})();
