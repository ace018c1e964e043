// One GaSP at exact inputs, from its sketch (emulation/_gp/_sketch.py).
"use strict";

const GaSP = (() => {
  const { dot, cholesky, forward } = Algebra;
  const { evaluate } = Formulas;

  // The exponential of minus anything more is as good as zero, and a polynomial of it might overflow.
  const FAR = 700;
  // Two inputs are the same if they differ by rounding alone, which is less than this many length scales.
  const SAME_INPUT = 1e-9;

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
      this.hasFixedVariance = Boolean(this.table);
      this.factors = {};
    }

    // The same GaSP at another place in the graph. It shares this one's arrays and factors.
    atAnotherUse(described) {
      return Object.assign(Object.create(this), described);
    }

    site(i) {
      return this.x.subarray(i * this.p, (i + 1) * this.p);
    }

    // The correlations of x with the first `count` of some sites. A Matérn kernel is exp(-d) times a polynomial in the
    // distance d, and the squared exponential has no polynomial.
    correlations(x, count = this.sites, sites = this.x) {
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
          const d = Math.min(Math.abs(x[k] - sites[j * p + k]) * scale[k], FAR);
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
      const L = cholesky(this.sites, (i) => {
        const row = this.correlations(this.site(i), i + 1);
        row[i] += this.diagonal[i];
        return row;
      });
      const H = Array.from({ length: this.sites }, (_, i) => this.basis(this.site(i)));
      const white = H[0].map((_, k) =>
        forward(
          L,
          H.map((h) => h[k]),
        ),
      );
      const T = cholesky(white.length, (i) => white.slice(0, i + 1).map((w) => dot(w, white[i])));
      Object.assign(this.factors, { L, white, T });
    }

    // The two vectors whose products give the posterior covariance: what the runs explain, and what the trend adds.
    whitened(x) {
      if (!this.factors.L) this.factorise();
      const { L, white, T } = this.factors;
      const v = forward(L, this.correlations(x));
      const unexplained = this.basis(x).map((h, k) => h - dot(white[k], v));
      return [v, forward(T, unexplained)];
    }

    // The predictive variance at x. A GaSP too large to factorise here has a table of it.
    varianceAt(x) {
      if (this.table) return profileAt(this.table, x);
      const [v, t] = this.whitened(x);
      const unexplained = Math.max(this.prior - dot(v, v) + dot(t, t), 0); // at a run, rounding leaves either sign
      return this.variance * profileAt(this.local, x) * (unexplained + this.nugget * profileAt(this.noise, x));
    }

    // The covariance of its error at a with that of another of its uses at b. Noise is independent, and a table of
    // variances says nothing of inputs that differ.
    covarianceWith(other, a, b) {
      const isSame = a.every((value, k) => Math.abs(value - b[k]) * this.scale[k] <= SAME_INPUT);
      if (isSame && !this.noisy) return Math.sqrt(this.varianceAt(a) * other.varianceAt(b));
      if (this.table) return 0;
      const [[v, t], [w, u]] = [this.whitened(a), this.whitened(b)];
      const local = Math.sqrt(profileAt(this.local, a) * profileAt(this.local, b));
      return this.variance * local * (this.correlations(a, 1, b)[0] - dot(v, w) + dot(t, u));
    }
  }

  return GaSP;
})();
