// The outputs of formulas under the errors of what they read (emulation/_export/_formulas.py describes them).
//
// As in `predict`, a formula is evaluated on a weighted cloud of the emulated variables behind it, which are jointly
// normal on their scales. So its mean respects a kink, and its interval stays within its range.
"use strict";

const Clouds = (() => {
  const { dot, rootOf } = Algebra;

  // An output that is defined with no more than this chance has no value.
  const LEAST_CHANCE = 1e-4;
  // A larger result counts as an overflow.
  const LARGEST = 1e100;

  // Adds a multiple of each pattern to the cells.
  function addPatterns(cells, patterns, weightOf) {
    for (let k = 0; k < patterns.length; k++) {
      const weight = weightOf(k);
      const pattern = patterns[k];
      if (weight) for (let j = 0; j < cells.length; j++) cells[j] += weight * pattern[j];
    }
    return cells;
  }

  // A field on its scale, from the means of its parts. In a loop's first sweep, its remainder may have none yet.
  function expanded({ leading, rest, centre, patterns }, pass) {
    const weights = [...leading.map((part) => pass.values.get(part)), ...(pass.means.get(rest) ?? [])];
    if (weights.some(Number.isNaN)) return centre.map(() => NaN);
    return addPatterns(centre.slice(), patterns, (k) => weights[k]);
  }

  const decoded = (scale, cells) => (scale === "linear" ? cells : cells.map(SCALES[scale].decode));

  // One formula of the sketch.
  class Formula {
    constructor({ plan, outputs }, variables) {
      Object.assign(this, { run: Formulas.compile(plan), outputs, variables });
    }

    // Its natural outputs. One that overflows, or that its scale cannot take, is NaN.
    // A field is NaN throughout if any cell is that is not masked, so that no later reduction skips that cell.
    evaluate(valueOf) {
      return this.run(valueOf).map((value, k) => {
        const { scale, size } = this.outputs[k];
        const isDefined = (cell) => Math.abs(cell) < LARGEST && Number.isFinite(SCALES[scale].encode(cell));
        if (size === undefined) return isDefined(value) ? value : NaN;
        return value.reduce((count, cell) => count + isDefined(cell), 0) === size ? value : value.map(() => NaN);
      });
    }

    // Its outputs on their scales at the values of a pass, which is how a loop sees it.
    inPass(pass) {
      const results = this.evaluate((name) => {
        const variable = this.variables.get(name);
        if (variable.input !== undefined) return pass.point[variable.input];
        if (variable.centre) return decoded(variable.scale, expanded(variable, pass));
        return SCALES[variable.scale].decode(pass.values.get(name));
      });
      return results.map((value, k) => SCALES[this.outputs[k].scale].encode(value));
    }
  }

  // The mean of some values, and their deviations from it. Equal values have exactly that mean, and no deviations.
  function centred(values, weights) {
    const reference = values.find((_, i) => weights[i] > 0) ?? NaN;
    const offsets = values.map((value, i) => (weights[i] > 0 ? value - reference : 0));
    const shift = dot(weights, offsets);
    return { mean: reference + shift, deviations: offsets.map((offset) => offset - shift) };
  }

  // The quantiles of weighted values, each of which stands at the middle of its weight.
  function quantiles(values, weights, probabilities) {
    const order = [...values.keys()].filter((i) => weights[i] > 0).sort((i, j) => values[i] - values[j]);
    let total = 0;
    const middles = order.map((i) => (total += weights[i]) - weights[i] / 2);
    const sorted = order.map((i) => values[i]);
    return probabilities.map((probability) => Formulas.interpolated(probability, middles, sorted) ?? NaN);
  }

  // An output's summary, from those of its cells.
  function gathered(name, cells) {
    const all = (key) => Float64Array.from(cells, (cell) => cell[key]);
    const natural = { mean: all("natural"), low: all("low"), high: all("high") };
    return { name, natural, mean: all("mean"), variance: all("variance") };
  }

  // Some outputs of one formula, which read the same emulated variables. `main` lists those that are scalars, and the
  // leading parts of those that are fields. `rests` lists the fields that have a remainder.
  class Cloud {
    constructor(described, variables, normals) {
      Object.assign(this, described, normals[described.normals], { variables });
      this.formulas = described.formulas.map((formula) => new Formula(formula, variables));
      this.width = this.points.length / this.weights.length;
    }

    // For each end: its `natural` mean and interval, and each cell's `mean` and `variance` on its scale. A scalar also
    // has a linear stand-in. A field is summarised only if it is among the `outputs`, at the places that they show.
    summarise(errors, outputs) {
      const { mean, covariance } = errors.joint(this.main);
      const root = rootOf(covariance);
      const values = this.evaluate(errors, mean, root);
      return this.ends.flatMap((end, e) => {
        const { name } = end;
        const output = outputs.find((each) => each.name === name);
        if (typeof values[e][0] === "number") {
          const cell = this.summary(end, Float64Array.from(values[e]));
          const found = gathered(name, [cell]);
          const latents = { names: this.main, mean, covariance };
          Object.assign(found.natural, Kinds.results(output, found.natural, values[e], cell.weights, latents));
          return { ...found, standIn: this.standIn(name, cell, mean, root) };
        }
        const places = output?.places;
        const atPlace = (place) => Float64Array.from(values[e], (cells) => cells[place]);
        return places ? gathered(name, places.map((place) => this.summary(end, atPlace(place)))) : [];
      });
    }

    // The natural values of each end at the points of the cloud.
    evaluate(errors, mean, root) {
      const { main, variables, width } = this;
      const restRoot = rootOf(errors.ownCovariance(this.rests.map((name) => variables.get(name).rest)));
      const block = (width - main.length) / this.rests.length;
      const readers = this.reads.map((name) => {
        const variable = variables.get(name);
        const first = main.indexOf(variable.leading?.[0] ?? name);
        if (!variable.centre) return (shifts) => SCALES[variable.scale].decode(mean[first] + shifts[first]);

        const leading = variable.patterns.slice(0, variable.leading.length);
        const centre = expanded(variable, errors.central);
        addPatterns(centre, leading, (k) => mean[first + k] - errors.central.values.get(main[first + k]));
        const byBlock = restRoot[this.rests.indexOf(name)] ?? [];
        return (shifts, z) => {
          const cells = addPatterns(centre.slice(), leading, (k) => shifts[first + k]);
          addPatterns(cells, variable.errors, (k) =>
            byBlock.reduce((sum, size, b) => sum + size * z[main.length + b * block + k], 0),
          );
          return decoded(variable.scale, cells);
        };
      });

      const found = this.ends.map(() => new Array(this.weights.length));
      const known = new Map();
      const valueOf = (name) => known.get(name) ?? errors.point[variables.get(name).input];
      for (let i = 0; i < this.weights.length; i++) {
        const z = this.points.subarray(i * width, (i + 1) * width);
        const shifts = root.map((row) => dot(z, row));
        this.reads.forEach((name, k) => known.set(name, readers[k](shifts, z)));
        for (const formula of this.formulas) {
          formula.evaluate(valueOf).forEach((value, k) => known.set(formula.outputs[k].name, value));
        }
        this.ends.forEach(({ name }, e) => (found[e][i] = known.get(name)));
      }
      return found;
    }

    // Summarises a scalar or one cell, given that it is defined.
    summary(end, given) {
      const { scale, period } = end;
      let weights = this.weights.map((weight, i) => (Number.isNaN(given[i]) ? 0 : weight));
      const chance = weights.reduce((a, b) => a + b);
      weights = weights.map((weight) => (chance > LEAST_CHANCE ? weight / chance : 0));
      const circular = period ? Kinds.aroundMean(given, weights, end) : null;
      const values = circular?.angles ?? given;
      const [low, high] = quantiles(values, weights, [0.025, 0.975]);
      const { mean, deviations } = circular
        ? { mean: circular.mean, deviations: values.map((angle, i) => (weights[i] > 0 ? angle - circular.mean : 0)) }
        : centred(values.map(SCALES[scale].encode), weights);
      const variance = deviations.reduce((sum, deviation, i) => sum + weights[i] * deviation ** 2, 0);
      const natural = circular ? mean : centred(values, weights).mean;
      return { natural, low, high, mean, variance, weights, deviations };
    }

    // The expected slopes are a scalar's regression on the normals. What that leaves is an error of its own.
    standIn(name, { mean, weights, deviations }, at, root) {
      const normal = (i, k) => this.points[i * this.width + k];
      const byNormals = root.map((_, k) => deviations.reduce((sum, d, i) => sum + weights[i] * d * normal(i, k), 0));
      const residues = deviations.map(
        (deviation, i) => Math.sqrt(weights[i]) * (deviation - dot(this.points, byNormals, i * this.width)),
      );
      const slopes = root.map(() => 0);
      for (let k = root.length - 1; k >= 0; k--) {
        const later = root.reduce((sum, row, j) => (j > k ? sum + row[k] * slopes[j] : sum), 0);
        if (root[k][k]) slopes[k] = (byNormals[k] - later) / root[k][k];
      }
      return new StandIn(this, name, { mean, at, slopes, residues });
    }
  }

  // An output of a formula as a later model sees it. It acts as a GaSP whose columns are its cloud's `main` variables.
  class StandIn {
    passes = true;
    hasFixedVariance = true;

    constructor(cloud, name, linear) {
      Object.assign(this, { process: cloud, name }, linear);
    }

    means(x) {
      return [this.slopes.reduce((sum, slope, k) => sum + slope * (x[k] - this.at[k]), this.mean)];
    }

    varianceAt() {
      return dot(this.residues, this.residues);
    }

    covarianceWith(other) {
      return dot(this.residues, other.residues);
    }
  }

  return { Cloud, Formula };
})();
