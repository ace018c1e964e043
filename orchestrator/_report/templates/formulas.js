// Evaluates formulas at one point, from their steps (_linkgasp_common/language/_steps.py lists them).
//
// A single value is a number or a text. A field is {cells, masked}, with its cells in a flat array. A masked cell is
// NaN, and reductions skip it. Any other NaN is an undefined value, which spoils whatever reads it.
"use strict";

const Formulas = (() => {
  // The series for erf serves below this size, and the continued fraction for erfc above it, with this many terms.
  const ERF_SPLIT = 2;
  const ERF_TERMS = 60;

  function erfc(x) {
    if (x <= -ERF_SPLIT) return 2 - erfc(-x);
    if (x < ERF_SPLIT) return 1 - erf(x);
    let fraction = x;
    for (let k = ERF_TERMS; k > 0; k--) fraction = x + k / 2 / fraction;
    return Math.exp(-x * x) / Math.sqrt(Math.PI) / fraction;
  }

  function erf(x) {
    if (Math.abs(x) >= ERF_SPLIT) return 1 - erfc(x);
    let sum = 1;
    for (let k = ERF_TERMS; k > 0; k--) sum = 1 + (sum * 2 * x * x) / (2 * k + 1);
    return (2 * x * Math.exp(-x * x) * sum) / Math.sqrt(Math.PI);
  }

  // The least count whose cumulative probability reaches that of a normal score, which is kept within 7.
  // From this mean on it is a Cornish-Fisher expansion, which is out by one in fewer than one draw in a thousand.
  const POISSON_EXPANDED = 100;

  function poissonQuantile(mean, score) {
    if (!(mean >= 0 && mean < Infinity) || Number.isNaN(score)) return NaN;
    const z = Math.max(-7, Math.min(score, 7));
    if (mean >= POISSON_EXPANDED) {
      const root = Math.sqrt(mean);
      return Math.floor(mean + root * z + (2 + z * z) * (1 / 6 - z / (72 * root)));
    }
    let count = 0;
    let probability = Math.exp(-mean);
    for (let left = erfc(-z / Math.SQRT2) / 2 - probability; left > 0; left -= probability) {
      count++;
      probability *= mean / count;
    }
    return count;
  }

  // The remainder has the sign of the divisor, and a half is rounded to the even side, as in Python.
  function remainder(a, b) {
    const rest = a % b;
    return rest && rest < 0 !== b < 0 ? rest + b : rest;
  }
  const round = (a) => (Math.abs(a % 1) === 0.5 ? 2 * Math.round(a / 2) : Math.round(a));

  // A truth is 1 or 0, or NaN if it is undefined.
  const compared = (test) => (a, b) => (Number.isNaN(a) || Number.isNaN(b) ? NaN : +test(a, b));
  const not = (a) => (Number.isNaN(a) ? NaN : +(a === 0));
  const and = (a, b) => (a === 0 || b === 0 ? 0 : Number.isNaN(a) || Number.isNaN(b) ? NaN : 1);

  // fmin and fmax pass over a side that is undefined or masked.
  const skipping = (choose) => (a, b) => (Number.isNaN(a) ? b : Number.isNaN(b) ? a : choose(a, b));

  // An operation on each cell that is not listed here is a function of Math.
  const CELLWISE = {
    Add: (a, b) => a + b,
    Sub: (a, b) => a - b,
    Mult: (a, b) => a * b,
    Div: (a, b) => a / b,
    FloorDiv: (a, b) => (b === 0 ? a / b : Math.round((a - remainder(a, b)) / b)),
    Mod: remainder,
    Pow: (a, b) => (a === 1 ? 1 : a ** b),
    USub: (a) => -a,
    Lt: compared((a, b) => a < b),
    LtE: compared((a, b) => a <= b),
    Gt: compared((a, b) => a > b),
    GtE: compared((a, b) => a >= b),
    Eq: compared((a, b) => a === b),
    NotEq: compared((a, b) => a !== b),
    And: and,
    Or: (a, b) => not(and(not(a), not(b))),
    Not: not,
    where: (condition, a, b) => (Number.isNaN(condition) ? NaN : condition ? a : b),
    arcsin: Math.asin,
    arccos: Math.acos,
    arctan: Math.atan,
    arctan2: Math.atan2,
    arcsinh: Math.asinh,
    arccosh: Math.acosh,
    arctanh: Math.atanh,
    radians: (a) => a * (Math.PI / 180),
    degrees: (a) => a * (180 / Math.PI),
    exp2: (a) => 2 ** a,
    square: (a) => a * a,
    minimum: Math.min,
    maximum: Math.max,
    fmin: skipping(Math.min),
    fmax: skipping(Math.max),
    round,
    erf,
    erfc,
    poisson_quantile: poissonQuantile,
  };

  // Each reduction's first value, and how it takes in one more cell.
  const REDUCTIONS = {
    sum: [0, CELLWISE.Add],
    mean: [0, CELLWISE.Add],
    prod: [1, CELLWISE.Mult],
    min: [Infinity, Math.min],
    max: [-Infinity, Math.max],
  };

  const sizeOf = (shape) => shape.reduce((a, b) => a * b, 1);
  const asField = (value) => (typeof value === "object" ? value : { cells: [value], masked: null });

  // How far apart a flat array's neighbours are along each dimension. A length of one is broadcast, and so has 0.
  const stridesOf = (shape) => shape.map((length, k) => (length === 1 ? 0 : sizeOf(shape.slice(k + 1))));

  // For each cell of a field of this shape, its place in an array with these strides.
  function places(shape, strides, start = 0) {
    let found = [start];
    shape.forEach((length, k) => {
      found = found.flatMap((place) => Array.from({ length }, (_, j) => place + j * strides[k]));
    });
    return Int32Array.from(found);
  }

  function gathered(value, from, offset = 0) {
    const { cells, masked } = asField(value);
    const taken = new Float64Array(from.length);
    for (let j = 0; j < from.length; j++) taken[j] = cells[from[j] + offset];
    return { cells: taken, masked: masked && Uint8Array.from(from, (place) => masked[place + offset]) };
  }

  function cellwise(apply, shape, shapes, skips) {
    if (!shape.length) return apply;
    const size = sizeOf(shape);
    const from = shapes.map((own) => places(shape, stridesOf(own)));
    return (...operands) => {
      const cells = new Float64Array(size);
      const [a, b = a, c = a] = operands.map((operand) => operand.cells);
      const [i, j = i, k = i] = from;
      for (let n = 0; n < size; n++) cells[n] = apply(a[i[n]], b[j[n]], c[k[n]]);
      if (!operands.some((operand) => operand.masked)) return { cells, masked: null };
      const isMasked = (n) => operands[skips ? "every" : "some"]((operand, o) => operand.masked?.[from[o][n]]);
      const masked = Uint8Array.from(cells, (_, n) => isMasked(n));
      return { cells: cells.map((cell, n) => (masked[n] ? NaN : cell)), masked };
    };
  }

  // Math's min and max take any number of arguments, so they are given just their own.
  const ofCount = (apply, count) => [null, (a) => apply(a), (a, b) => apply(a, b), apply][count];

  function reduction(operation, axes, [own]) {
    const [first, fold] = REDUCTIONS[operation];
    const kept = own.map((length, k) => (axes.includes(k - own.length) ? 1 : length));
    const into = places(own, stridesOf(kept));
    return ({ cells, masked }) => {
      const totals = new Float64Array(sizeOf(kept)).fill(first);
      const counts = new Int32Array(totals.length);
      for (let n = 0; n < cells.length; n++) {
        if (masked?.[n]) continue;
        totals[into[n]] = fold(totals[into[n]], cells[n]);
        counts[into[n]]++;
      }
      return {
        cells: totals.map((total, n) => (!counts[n] ? NaN : operation === "mean" ? total / counts[n] : total)),
        masked: masked && Uint8Array.from(counts, (count) => !count),
      };
    };
  }

  // Straight lines through heights at the knots, which are level beyond the ends.
  function interpolated(x, knots, heights) {
    let [left, right] = [0, knots.length - 1];
    if (x <= knots[left]) return heights[left];
    if (x >= knots[right]) return heights[right];
    while (right - left > 1) {
      const middle = (left + right) >> 1;
      if (x < knots[middle]) right = middle;
      else left = middle;
    }
    if (x === knots[left]) return heights[left];
    return heights[left] + ((heights[right] - heights[left]) / (knots[right] - knots[left])) * (x - knots[left]);
  }

  // Each of these is given a step's detail, its shape and its operands' shapes, and makes the step's function.
  const STRUCTURE = {
    numbers: (cells) => () => ({ cells, masked: null }),
    align(order, shape, [own]) {
      const strides = order.map((k) => (k === null ? 0 : stridesOf(own)[k]));
      const from = places(shape, strides);
      return (value) => gathered(value, from);
    },
    index([index, ...after], shape, [own]) {
      const axis = own.length - after.length - 1;
      const strides = stridesOf(own);
      const length = own[axis];
      const isSlice = Array.isArray(index);
      const step = (isSlice && index[2]) || 1;
      const given = isSlice ? (index[0] ?? (step > 0 ? 0 : -1)) : index;
      const start = Math.min(Math.max(given < 0 ? given + length : given, 0), length - 1) * strides[axis];
      strides.splice(axis, 1, ...(isSlice ? [step * strides[axis]] : []));
      const from = places(shape, strides, start);
      return (field) => gathered(field, from);
    },
    pick(axis, shape, [own]) {
      const strides = stridesOf(own);
      const [stride] = strides.splice(axis, 1);
      const length = own.at(axis);
      const from = places(shape, strides);
      return (field, position) =>
        Number.isInteger(position) && -length <= position && position < length
          ? gathered(field, from, remainder(position, length) * stride)
          : { cells: new Float64Array(from.length).fill(NaN), masked: null };
    },
    find: (keys) => (choice) => ({ cells: [keys.includes(choice) ? keys.indexOf(choice) : NaN] }),
    stack(_, shape, shapes) {
      const from = shapes.map((own) => places(shape.slice(1), stridesOf(own)));
      return (...operands) => {
        const items = operands.map((operand, k) => gathered(operand, from[k]));
        const masks = items.some((item) => item.masked) && items.map((item) => item.masked ?? item.cells.map(() => 0));
        return {
          cells: Float64Array.from(items.flatMap((item) => [...item.cells])),
          masked: masks ? masks.flatMap((mask) => [...mask]) : null,
        };
      };
    },
    cumsum([axis], shape) {
      const into = places(shape, stridesOf(shape.map((length, k) => (k - shape.length === axis ? 1 : length))));
      return ({ cells, masked }) => {
        const totals = new Float64Array(cells.length);
        return { cells: Float64Array.from(cells, (cell, n) => (masked?.[n] ? NaN : (totals[into[n]] += cell))), masked };
      };
    },
    interp: (knots) => (value, heights) => {
      const { cells, masked } = asField(value);
      return { cells: Float64Array.from(cells, (x) => interpolated(x, knots, heights.cells)), masked };
    },
  };

  // A field that is given has NaN in its masked cells. One that has no cell at all is undefined.
  function given(value, shape) {
    if (!shape.length) return typeof value === "string" ? value : +value;
    const hasMask = value.some(Number.isNaN) && !value.every(Number.isNaN);
    return { cells: value, masked: hasMask ? Uint8Array.from(value, Number.isNaN) : null };
  }

  // The function that takes a step, given its operands' values.
  function taking([operation, operands, detail, shape], steps) {
    const shapes = operands.map((operand) => steps[operand][3]);
    if (operation === "text") return () => detail;
    if (!STRUCTURE[operation] && !REDUCTIONS[operation]) {
      const apply = ofCount(CELLWISE[operation] || Math[operation], operands.length);
      return cellwise(apply, shape, shapes, operation === "fmin" || operation === "fmax");
    }
    const take = STRUCTURE[operation]?.(detail, shape, shapes) ?? reduction(operation, detail, shapes);
    return shape.length ? take : (...values) => take(...values).cells[0];
  }

  // Makes the function of a plan. That is given a function from an input's name to its value, with a field as a flat
  // array. It returns the results in order, as they are given.
  function compile({ steps, results }) {
    const takes = steps.map((step) => step[0] !== "input" && taking(step, steps));
    return (valueOf) => {
      const values = new Array(steps.length);
      for (let k = 0; k < steps.length; k++) {
        const [, operands, detail, shape] = steps[k];
        values[k] = takes[k] ? takes[k](...operands.map((operand) => values[operand])) : given(valueOf(detail), shape);
      }
      return results.map(([, step]) => values[step].cells ?? values[step]);
    };
  }

  // Numbers and booleans compare by value, as they do in Python. Text equals only text.
  const same = (a, b) => (typeof a === "string" || typeof b === "string" ? a === b : +a === +b);
  const among = (a, list) => list.some((b) => same(a, b));

  // In a constraint, only != holds where a side is undefined.
  const CONDITIONS = {
    Lt: (a, b) => a < b,
    LtE: (a, b) => a <= b,
    Gt: (a, b) => a > b,
    GtE: (a, b) => a >= b,
    Eq: same,
    NotEq: (a, b) => !same(a, b),
    In: among,
    NotIn: (a, list) => !among(a, list),
    And: (...all) => all.every(Boolean),
    Or: (...all) => all.some(Boolean),
    Not: (a) => !a,
    List: (...all) => all,
  };
  const compiled = new WeakMap();

  // Evaluates the tree of a constraint or a trend at these columns.
  function evaluate([operation, ...operands], columns) {
    if (operation === "value") return operands[0];
    if (operation === "column") return columns[operands[0]];
    if (operation !== "steps") return CONDITIONS[operation](...operands.map((each) => evaluate(each, columns)));
    const [plan, positions] = operands;
    if (!compiled.has(plan)) compiled.set(plan, [compile(plan), new Map(positions)]);
    const [run, positionOf] = compiled.get(plan);
    return run((name) => columns[positionOf.get(name)])[0];
  }

  return { compile, evaluate, interpolated, same };
})();
