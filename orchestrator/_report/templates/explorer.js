// The explorer's controls, numbers and plots. Users' text enters only as text nodes, or escaped for Plotly.
"use strict";

(() => {
  const BLUE = "#4477aa";
  const BAND = "rgba(68, 119, 170, 0.25)";
  const ORANGE = "#ee7733";
  // A label of up to this many characters fits beside its box.
  const SHORT_LABEL = 11;
  // The positions of a slider, which are enough for it to seem continuous.
  const NOTCHES = 1000;
  // A slice has as many points as can be predicted in this time, within these limits, so that the page stays quick.
  const SLICE_MILLISECONDS = 300;
  const FEWEST_ALONG = 9;
  const MOST_ALONG = 61;
  // The plots wait this long after a move, so that dragging a slider does not redraw them at every notch.
  const REDRAW_MILLISECONDS = 30;
  // A value whose interval has no width is written with this many digits.
  const EXACT_DIGITS = 6;
  // The colours of a class's choices, in turn. People who are colour-blind can tell them apart.
  const COLOURS = [BLUE, ORANGE, "#228833", "#aa3377", "#66ccee", "#ccbb44", "#777777"];
  // The likeliest few choices of a class are written out. A legend cuts a choice's name to this many characters.
  const CHOICES_WRITTEN = 5;
  const LEGEND_NAME = 20;
  // The explorer is only a rough guide to a probability that is further than this from predict's.
  const ROUGH_MISS = 0.1;

  const root = document.getElementById("explorer");
  const engine = Engine.of(document.getElementById("sketch").textContent);
  const point = engine.inputs.map((input) => input.start);

  // Makes an element, and appends it to its parent.
  function add(parent, tag, properties = {}, ...children) {
    const element = Object.assign(document.createElement(tag), properties);
    element.append(...children);
    return parent.appendChild(element);
  }

  const titled = ({ name, unit }) => (unit ? `${name} (${unit})` : name);
  // Plotly would read tags, entities, mathematics and templates in plain text.
  const literal = (text) => String(text).replace(/[&<>$%]/g, (c) => `&#${c.charCodeAt(0)};`);
  const rounded = (value, digits) => String(Number(value.toPrecision(digits)));
  const percent = (value) => `${rounded(100 * value, 2)}%`;

  // Writes a probability, and never as a certainty.
  function chanceText(chance) {
    if (chance < 0.01) return "under 1%";
    return chance > 0.99 ? "over 99%" : `${Math.round(100 * chance)}%`;
  }

  // Writes a value and the ends of its interval, with enough digits to tell the ends apart.
  function written(mean, low, high) {
    const needed = high === low ? EXACT_DIGITS : Math.ceil(Math.log10(Math.abs(mean) / (high - low))) + 2;
    const digits = Math.min(Math.max(needed || 0, 4), 12);
    return [mean, low, high].map((value) => {
      const needsExponent = value && (Math.abs(value) < 1e-4 || Math.abs(value) >= 10 ** digits);
      return needsExponent ? value.toExponential(digits - 1) : value.toPrecision(digits);
    });
  }

  // The value that is a fraction of the way along an input's range, on its scale, with no needless digits.
  function valueAt(input, fraction) {
    const { encode, decode } = Engine.SCALES[input.scale];
    const value = decode(encode(input.low) * (1 - fraction) + encode(input.high) * fraction);
    const digits = 4 + Math.max(Math.ceil(Math.log10(Math.abs(value) / (input.high - input.low))), 0);
    const short = input.integer ? Math.round(value) : +value.toPrecision(Math.min(digits, 17));
    return Math.min(Math.max(short, input.low), input.high);
  }

  function fractionOf(input, value) {
    const { encode } = Engine.SCALES[input.scale];
    return (encode(value) - encode(input.low)) / (encode(input.high) - encode(input.low));
  }

  // A periodic input's value, moved by whole turns into its range. Any other is unchanged.
  function wrapped({ periodic, low, high }, value) {
    return periodic ? value - (high - low) * Math.floor((value - low) / (high - low)) : value;
  }

  // Adds the controls of input k: a list for a choice, or a box and a slider for a number.
  function control(parent, input, k) {
    const row = add(parent, "div", { className: titled(input).length > SHORT_LABEL ? "control long" : "control" });
    row.dataset.input = input.name;
    add(row, "label", { htmlFor: `input-${k}` }, titled(input));
    const move = (value) => {
      point[k] = wrapped(input, value);
      along.selectedIndex = k;
      update();
    };
    if (input.choices.length) {
      const select = add(row, "select", { id: `input-${k}`, oninput: () => move(input.choices[select.selectedIndex]) });
      input.choices.forEach((choice) => add(select, "option", { selected: choice === point[k] }, String(choice)));
      return;
    }
    const box = add(row, "input", {
      id: `input-${k}`,
      type: "number",
      ...(input.periodic ? {} : { min: input.low, max: input.high }),
      required: true,
    });
    const slider = add(row, "input", { type: "range", min: 0, max: NOTCHES, ariaLabel: input.name });
    const isStepped = input.integer && input.scale === "linear";
    if (isStepped) Object.assign(slider, { min: input.low, max: input.high });
    const place = () => (slider.value = isStepped ? point[k] : NOTCHES * fractionOf(input, point[k]));
    if (!input.exact) point[k] = valueAt(input, fractionOf(input, point[k]));
    Object.assign(box, { step: input.integer ? 1 : "any", value: point[k] });
    place();
    slider.oninput = () => {
      const value = isStepped ? +slider.value : valueAt(input, slider.value / NOTCHES);
      box.value = value;
      move(value);
    };
    box.oninput = () => {
      if (box.validity.valid) {
        move(box.valueAsNumber);
        place();
      } else {
        const range = `${input.integer ? "a whole number " : ""}from ${input.low} to ${input.high}`;
        const allowed = input.periodic ? `any ${input.integer ? "whole " : ""}number` : range;
        remark.textContent = `${input.name} is ${allowed}. What is shown is for ${point[k]}.`;
      }
    };
  }

  // Adds an output's panel, and returns the elements that are filled in later.
  function panel(parent, output) {
    const box = add(parent, "div", { className: "panel" });
    box.dataset.output = output.name;
    const slice = (output.axes ?? []).slice(0, -2).map(({ name, values }) => ` at ${name} = ${values[0]}`);
    add(box, "h3", {}, titled(output) + slice.join(","));
    if (output.flat) add(box, "p", { className: "note doubt" }, "It has never varied, so its interval is a guess.");
    const line = add(box, "p");
    const value = add(line, "output");
    const interval = add(line, "span", { className: "interval" });
    const plot = add(box, "div", { className: "plot" });
    return { output, value, interval, plot, check: add(box, "p", { className: "note check" }) };
  }

  // Why an output may have no value.
  function lacking({ afterLoop, afterFormula }) {
    if (afterLoop && afterFormula) return "A formula is undefined, or a loop has no solution,";
    return afterFormula ? "A formula is undefined" : "A loop has no solution";
  }

  // Writes an output's value and interval. A field is shown by its highest cell.
  function show({ output, value, interval }, { mean, low, high, chances }) {
    const cells = [...mean.keys()].filter((j) => !Number.isNaN(mean[j]));
    if (!cells.length) {
      value.textContent = "None";
      interval.textContent = `${lacking(output)} here.`;
      return;
    }
    if (output.choices) {
      const likeliest = [...chances.keys()].sort((a, b) => chances[b] - chances[a]).slice(0, CHOICES_WRITTEN);
      value.textContent = String(output.choices[likeliest[0]]);
      interval.textContent = likeliest.map((k) => `${output.choices[k]}: ${chanceText(chances[k])}`).join("; ");
      return;
    }
    const top = cells.reduce((best, j) => (mean[j] > mean[best] ? j : best));
    const parts = written(mean[top], low[top], high[top]);
    value.textContent = parts[0];
    if (output.whole) parts.splice(1, 2, String(low[top]), String(high[top]));
    let where = "";
    if (output.thinned) where = "the highest of the cells shown; ";
    else if (output.axes) where = "at its highest; ";
    interval.textContent = output.exact ? "exact" : `${where}95% interval ${parts[1]} to ${parts[2]}`;
    if (output.bounds) interval.append(` (chance of exactly ${output.bounds.join(" or ")}: ${chanceText(chances[0])})`);
  }

  // Plotly leaves a gap at null.
  const gapped = (values) => Array.from(values, (value) => (Number.isFinite(value) ? value : null));
  const labels = (values) => values.map((value) => (typeof value === "number" ? value : literal(value)));
  const axis = (title, type) => ({
    title: { text: literal(title), standoff: 6 },
    type,
    tickformat: type === "log" ? "~g" : "",
    exponentformat: "e",
    minexponent: 5,
    automargin: true,
    zeroline: false,
    fixedrange: true,
  });
  const typeOf = ({ scale }) => (scale === "log" ? "log" : "linear");

  function draw(plot, traces, xaxis, yaxis, more = {}) {
    const layout = {
      xaxis,
      yaxis,
      height: 240,
      showlegend: false,
      margin: { l: 10, r: 10, t: 8, b: 10 },
      font: { size: 12 },
      ...more,
    };
    Plotly.react(plot, traces, layout, { displayModeBar: false, responsive: true });
  }

  // The traces of a curve and its interval.
  // Each unbroken stretch has its own band, since a loop may have no solution in between.
  function curve(x, { mean, low, high }) {
    const stretches = [[]];
    x.forEach((_, j) => (Number.isFinite(mean[j]) ? stretches.at(-1).push(j) : stretches.push([])));
    const bands = stretches
      .filter((at) => at.length)
      .map((at) => ({
        x: [...at, ...at.toReversed()].map((j) => x[j]),
        y: [...at.map((j) => low[j]), ...at.toReversed().map((j) => high[j])],
        fill: "toself",
        fillcolor: BAND,
        mode: "none",
        hoverinfo: "skip",
      }));
    return [...bands, { x, y: gapped(mean), mode: "lines", line: { color: BLUE }, hoverinfo: "x+y" }];
  }

  // The traces of separate values and their intervals.
  function dots(x, { mean, low, high }) {
    const error = {
      array: gapped(high.map((v, j) => v - mean[j])),
      arrayminus: gapped(low.map((v, j) => mean[j] - v)),
      color: BLUE,
    };
    return [{ x, y: gapped(mean), mode: "markers", marker: { color: BLUE }, error_y: error, hoverinfo: "x+y" }];
  }

  // Plots the probability of each of a class's choices. `found` is null where a point breaks a constraint.
  function drawChoices({ output, plot }, x, found, here, xaxis, mode) {
    const traces = output.choices.map((choice, k) => {
      const letters = [...String(choice)];
      const name = letters.length > LEGEND_NAME ? [...letters.slice(0, LEGEND_NAME - 1), "…"] : letters;
      const color = COLOURS[k % COLOURS.length];
      const y = gapped(found.map((each) => each?.chances[k]));
      return { x, y, mode, name: literal(name.join("")), line: { color }, marker: { color }, hoverinfo: "x+y+name" };
    });
    const mark = { type: "line", x0: here, x1: here, yref: "paper", y0: 0, y1: 1, line: { color: "#56606c", width: 1 } };
    const legend = { orientation: "h", x: 0, y: 1, yanchor: "bottom", font: { size: 11 } };
    const yaxis = { ...axis("Probability"), range: [-0.03, 1.03] };
    draw(plot, traces, xaxis, yaxis, { showlegend: output.choices.length <= COLOURS.length, legend, shapes: [mark] });
  }

  function drawField({ output, plot }, found) {
    const [across, up] = output.axes.toReversed();
    const x = labels(across.values);
    const along = ({ name, categorical }) => axis(name, categorical ? "category" : undefined);
    if (!up) return draw(plot, (x.length > 1 ? curve : dots)(x, found), along(across), axis("", typeOf(output)));
    const rows = (cells) => up.values.map((_, i) => cells.slice(i * x.length, (i + 1) * x.length));
    const hoverText = (j) => {
      const [mean, low, high] = written(found.mean[j], found.low[j], found.high[j]);
      return `${mean} (${low} to ${high})`;
    };
    const text = rows(Array.from(found.mean.keys(), hoverText));
    const map = {
      type: "heatmap",
      x,
      y: labels(up.values),
      z: rows(gapped(found.mean)),
      text,
      hoverinfo: "x+y+text",
      colorscale: "Viridis",
    };
    draw(plot, [{ ...map, hoverongaps: false, colorbar: { thickness: 10 } }], along(across), along(up));
  }

  // Plots each scalar output along the chosen input. `here` is the prediction at the point, which took `milliseconds`.
  function drawSlices(panels, here, milliseconds) {
    const k = along.selectedIndex;
    const input = engine.inputs[k];
    const outputs = panels.map(({ output }) => output);
    const count = Math.min(Math.max(Math.round(SLICE_MILLISECONDS / milliseconds), FEWEST_ALONG), MOST_ALONG);
    const even = Array.from({ length: count }, (_, j) => valueAt(input, j / (count - 1)));
    const values = input.choices.length ? input.choices : [...new Set([...even, point[k]])].sort((a, b) => a - b);
    const points = values.map((value) => point.with(k, wrapped(input, value)));
    const found = points.map((each) => (engine.broken(each).length ? null : engine.predict(each, outputs)));
    const isCategory = input.choices.length && !input.orderedNumbers;
    const place = (value) => (isCategory ? literal(value) : value);
    const isDiscrete = input.choices.length || input.integer;
    const x = values.map(place);
    panels.forEach(({ output, plot }, o) => {
      const xaxis = axis(titled(input), isCategory ? "category" : typeOf(input));
      if (output.choices) {
        const own = found.map((each) => (each && Number.isFinite(each[o].mean[0]) ? each[o] : null));
        return drawChoices(panels[o], x, own, place(point[k]), xaxis, isDiscrete ? "markers" : "lines");
      }
      const part = (key) => found.map((each) => (each ? each[o][key][0] : NaN));
      let slice = { mean: part("mean"), low: part("low"), high: part("high") };
      let marked = here[o].mean;
      if (output.period) {
        slice = Kinds.unwrapped(slice, output.period);
        marked = [slice.mean[values.indexOf(point[k])]];
      }
      const traces = (isDiscrete ? dots : curve)(x, slice);
      const mark = {
        x: [place(point[k])],
        y: gapped(marked),
        mode: "markers",
        marker: { color: ORANGE, size: 10 },
        hoverinfo: "x+y",
      };
      draw(plot, [...traces, mark], xaxis, axis("", typeOf(output)));
    });
  }

  let drawing = null;

  // Shows the numbers at once, and the plots a moment later. `data-drawn` says when the plots have caught up.
  function update() {
    const began = performance.now();
    const found = engine.predict(point);
    const milliseconds = performance.now() - began;
    panels.forEach((each, o) => show(each, found[o]));
    const broken = engine.broken(point);
    const outside = broken.length ? [`This point breaks ${broken.join(" and ")}, so these are extrapolated.`] : [];
    remark.textContent = [...outside, ...engine.failures(point)].join(" ");
    clearTimeout(drawing);
    root.dataset.drawn = false;
    if (!window.Plotly) return;
    drawing = setTimeout(() => {
      const isScalar = (_, o) => !panels[o].output.axes;
      panels.forEach((each, o) => {
        if (each.output.axes) drawField(each, found[o]);
      });
      if (panels.some(isScalar)) drawSlices(panels.filter(isScalar), found.filter(isScalar), milliseconds);
      root.dataset.drawn = true;
    }, REDRAW_MILLISECONDS);
  }

  // Compares the engine with what `predict` gave at some points, and says under each output how close it came.
  // It takes a point at a time, so that the controls still answer.
  async function check() {
    const all = [];
    for (const at of engine.checked.keys()) {
      await new Promise((resume) => setTimeout(resume));
      all.push(engine.compare(at));
    }
    panels.forEach(({ output, check: note }, o) => {
      const [gaps, ratios, misses] = ["gaps", "ratios", "misses"].map((key) => all.flatMap((each) => each[o][key]));
      const miss = Math.max(0, ...misses);
      const worst = Math.max(0, ...gaps.filter(Number.isFinite));
      const [least, most] = [Math.min(...ratios), Math.max(...ratios)];
      const agrees = worst < 0.01 && least > 0.99 && most < 1.01;
      const found = agrees
        ? "the value and the interval agreed with predict's, to 1% of the interval's half-width."
        : `the value differed from predict's by up to ${percent(worst)} of the interval's half-width, ` +
          `and the interval was ${least.toFixed(2)} to ${most.toFixed(2)} times as wide.`;
      const otherwise = output.exact ? "It is a formula of the inputs alone." : "It could not be compared with predict.";
      const words = ratios.length ? [`At ${all.length} points over the domain, ${found}`] : [];
      if (misses.length) {
        const what = output.choices ? "The probabilities were" : "The chance was";
        words.push(`${what} within ${Math.max(Math.ceil(1000 * miss), 1) / 1000} of predict's at ${all.length} points.`);
      }
      if (!words.length) words.push(otherwise);
      if (gaps.includes(Infinity)) words.push("At some of them, only one of the two found a value.");
      if (output.thinned) words.push("Only some cells are shown.");
      const isRough = worst > 1 || least < 0.5 || most > 2 || miss > ROUGH_MISS || gaps.includes(Infinity);
      note.textContent = (isRough ? "Only a rough guide. " : "") + words.join(" ");
      note.classList.toggle("doubt", isRough);
      Object.assign(note.dataset, { gap: worst, least, most, miss });
    });
    root.dataset.checked = true;
  }

  async function loadPlotly() {
    const packed = new Blob([Engine.bytesOf(document.getElementById("plotly").textContent)]);
    const unpacked = packed.stream().pipeThrough(new DecompressionStream("gzip"));
    add(document.head, "script", {}, await new Response(unpacked).text());
    update();
  }

  const controls = add(root, "div", { className: "controls" });
  const results = add(root, "div", { className: "results" });
  engine.inputs.forEach((input, k) => control(controls, input, k));
  const choice = add(controls, "div", {
    className: "control",
    hidden: engine.inputs.length < 2 || engine.outputs.every(({ axes }) => axes),
  });
  add(choice, "label", { htmlFor: "along" }, "Plot against");
  const along = add(choice, "select", { id: "along", oninput: update });
  engine.inputs.forEach(({ name }) => add(along, "option", {}, name));
  const remark = add(controls, "p", { className: "doubt", role: "status" });
  const panels = engine.outputs.map((output) => panel(results, output));
  update();
  loadPlotly().finally(check);
})();
