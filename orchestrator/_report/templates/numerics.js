// The scales of variables, and the little linear algebra that the explorer needs.
"use strict";

const SCALES = {
  linear: { encode: (v) => v, decode: (v) => v },
  log: { encode: Math.log, decode: Math.exp },
  logit: { encode: (v) => Math.log(v / (1 - v)), decode: (v) => 1 / (1 + Math.exp(-v)) },
};

const Algebra = (() => {
  // A variable is taken as fixed by those before it if they leave less than this part of its variance.
  const LEAST_LEFT = 1e-10;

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

  // The rows of a Cholesky factor of a covariance matrix that may be singular.
  function rootOf(covariance) {
    const L = [];
    covariance.forEach((entries, i) => {
      const row = Array.from(entries).slice(0, i + 1);
      for (let j = 0; j < i; j++) row[j] = L[j][j] ? (row[j] - dot(L[j], row, 0, j)) / L[j][j] : 0;
      const left = row[i] - dot(row, row, 0, i);
      row[i] = left > LEAST_LEFT * row[i] ? Math.sqrt(left) : 0;
      L.push(row);
    });
    return L;
  }

  return { dot, cholesky, forward, solve, rootOf };
})();
