// What bounds, counts, classes and angles add to a prediction (emulation/_export/_kinds.py describes them).
"use strict";

const Kinds = (() => {
  const { dot } = Algebra;

  // A value is on a bound if it is within this fraction of it, since a logarithm and its inverse need not be exact.
  const ROUNDING = 1e-12;

  // A standard normal variable, from which the formula of a count or an angle makes its scatter. It acts as a GaSP.
  class UnitNoise {
    hasFixedVariance = true;

    constructor(described) {
      Object.assign(this, described);
    }

    atAnotherUse(described) {
      return new UnitNoise(described);
    }

    means() {
      return [0];
    }

    varianceAt() {
      return 1;
    }

    covarianceWith() {
      return 0;
    }
  }

  // The normal distribution function, to 1e-7 (Abramowitz and Stegun, 26.2.17).
  function normalBelow(z) {
    const t = 1 / (1 + 0.2316419 * Math.abs(z));
    const series = t * (0.31938153 + t * (-0.356563782 + t * (1.781477937 + t * (-1.821255978 + t * 1.330274429))));
    const tail = (series * Math.exp((-z * z) / 2)) / Math.sqrt(2 * Math.PI);
    return z < 0 ? tail : 1 - tail;
  }

  // A difference of angles, taken the shorter way round. With no period it is unchanged.
  const shortestWay = (difference, period) =>
    period ? difference - period * Math.round(difference / period) : difference;

  // Moves weighted angles by whole turns to lie round their mean direction, and returns that and them.
  function aroundMean(angles, weights, { period, turnStart }) {
    const first = angles.find((_, i) => weights[i] > 0) ?? NaN;
    const radians = angles.map((angle, i) => (weights[i] > 0 ? ((angle - first) * 2 * Math.PI) / period : 0));
    const shift = Math.atan2(dot(weights, radians.map(Math.sin)), dot(weights, radians.map(Math.cos)));
    const direction = first + (shift * period) / (2 * Math.PI);
    const start = turnStart ?? (angles.some((angle) => angle < 0) ? -period / 2 : 0);
    const mean = direction - period * Math.floor((direction - start) / period);
    return { mean, angles: angles.map((angle) => mean + shortestWay(angle - mean, period)) };
  }

  // The probability of each of a class's choices, from its latents' joint normal law if they are independent, or else
  // from its positions on the cloud. Each split has a latent, and the positions on its negative and its positive side.
  function probabilities({ choices, splits }, values, weights, { names, mean, covariance }) {
    const areIndependent = covariance.every((row, i) => row.every((entry, j) => i === j || !entry));
    if (!areIndependent) return choices.map((_, k) => shareOf(values, weights, (value) => value === k));
    const found = choices.map(() => 1);
    for (const [latent, negative, positive] of splits) {
      const k = names.indexOf(latent);
      const above = covariance[k][k] ? normalBelow(mean[k] / Math.sqrt(covariance[k][k])) : +(mean[k] > 0);
      negative.forEach((position) => (found[position] *= 1 - above));
      positive.forEach((position) => (found[position] *= above));
    }
    return found;
  }

  function shareOf(values, weights, holds) {
    return values.reduce((sum, value, i) => sum + (holds(value) ? weights[i] : 0), 0);
  }

  // What an output's kind adds to, or changes in, its `natural` mean and interval, given its values on the cloud.
  function results(output, natural, values, weights, latents) {
    if (output?.choices) return { chances: probabilities(output, values, weights, latents) };
    if (!output?.bounds) return {};
    const isOnBound = (value) => output.bounds.some((bound) => Math.abs(value - bound) <= ROUNDING * Math.abs(bound));
    const ends = output.whole ? { low: natural.low.map(Math.round), high: natural.high.map(Math.round) } : {};
    return { chances: [shareOf(values, weights, isOnBound)], ...ends };
  }

  // Moves each angle of a curve, and its interval, by whole turns to follow on from the one before.
  function unwrapped({ mean, low, high }, period) {
    let last = mean.find(Number.isFinite);
    const shifts = mean.map((angle) => {
      if (Number.isFinite(angle)) last += shortestWay(angle - last, period);
      return last - angle;
    });
    const moved = (values) => values.map((value, j) => value + shifts[j]);
    return { mean: moved(mean), low: moved(low), high: moved(high) };
  }

  return { UnitNoise, shortestWay, aroundMean, results, unwrapped };
})();
