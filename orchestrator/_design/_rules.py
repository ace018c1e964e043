"""Rules: how much a run of each model, at each candidate, is worth."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from importlib.metadata import entry_points

import numpy as np

from emulation import GaSP, LinkedGaSP, Moments, Node, Propagated
from emulation._support import Goal
from simulators import hint

from .._errors import CampaignError
from .._fitting import Array, Columns
from ._noise import noisy_links, typical_noise, with_noise

Score = Callable[[Columns, Mapping[str, Propagated]], Mapping[str, Array]]
Rule = Callable[["Situation"], Score]


@dataclass(frozen=True, eq=False)
class Situation:
    """What a rule is given.

    A rule is a function from a Situation to a scoring function. That takes the candidates' values (the inputs,
    and every emulated variable's mean, with a draw of any noise) and `emulator.propagate` at them, and
    returns a benefit for each model.
    """

    emulator: LinkedGaSP  # conditioned as if the pending runs had returned their predictions
    outputs: tuple[str, ...]  # those that can be predicted
    points: Columns  # spread over the domain, away from where runs fail or a loop has no solution
    goal: Goal | None = None  # with one, `outputs` are its variables, and `points` are where it is in doubt

    @cached_property
    def known(self) -> dict[str, Propagated]:
        """`emulator.propagate` at `points`."""
        return self.emulator.propagate(self.points, outputs=self.outputs)

    @cached_property
    def spreads(self) -> dict[str, float]:
        """Each output's range, by which it is divided before outputs are combined.

        On a log scale it is 1, which makes the errors relative.
        """
        moments = {name: self.known[name].moments for name in self.outputs}
        spans = {
            name: self.emulator[name].span if self.known[name].cells else np.ptp(m.mean) for name, m in moments.items()
        }
        ranges = {name: float(max(spans[name], m.variance.mean() ** 0.5)) or 1.0 for name, m in moments.items()}
        return {name: 1.0 if self.known[name].encoding.scale == "log" else size for name, size in ranges.items()}

    @cached_property
    def errors(self) -> dict[str, float]:
        """Each output's estimated NRMSEP, as far as more runs would remove it."""
        parts = {name: sum(self.known[name].reducible.values()) for name in self.outputs}
        return {name: float(np.mean(parts[name]) ** 0.5) / spread for name, spread in self.spreads.items()}

    @cached_property
    def noise(self) -> dict[str, float]:
        """The rest, in the same terms, for the outputs that have any."""
        noisy = {name: self.known[name].noise for name in self.outputs if self.known[name].noise_fractions}
        return {name: float(noise.mean() ** 0.5) / self.spreads[name] for name, noise in noisy.items()}

    @cached_property
    def shares(self) -> dict[str, float]:
        """Each model's fraction of the outputs' variance, less the noise."""
        totals = {model: float(np.mean(part)) for model, part in self.by_model(self.known).items()}
        return {model: total / (sum(totals.values()) or 1.0) for model, total in totals.items()}

    def by_model(self, known: Mapping[str, Propagated]) -> dict[str, Array]:
        """The variance that each model's runs could remove at each point, summed over the scaled outputs."""
        parts = [(known[name].reducible, spread) for name, spread in self.spreads.items()]
        zero = np.zeros(len(known[self.outputs[0]].moments.mean))
        return {
            model: sum((part.get(model, zero) / spread**2 for part, spread in parts), zero)
            for model in self.emulator.nodes
        }


def _less_noise(emulator: LinkedGaSP, known: Mapping[str, Propagated], name: str) -> Moments:
    variable, moments = known[name], known[name].moments
    if not variable.noise_fractions:
        return moments
    own, kept = moments.from_emulator - moments.noise, np.ones(moments.by_input.shape)
    for k, source in enumerate(emulator.producer(name).sources):
        kept[:, k] -= sum(known[source].noise_fractions.values()) if source in known else 0
    inherited = sum(variable.reducible.values()) - own
    return replace(moments, from_inputs=inherited, from_emulator=own, by_input=moments.by_input * kept, noise=0.0)


def variance(situation: Situation) -> Score:
    """The paper's Algorithm 1, for any graph.

    A candidate is worth the larger of the output's V1 and V2. If that is V2, the run goes to the output's own
    model; otherwise the same question is put to the model upstream with the largest V1({k}). In a loop,
    where that would go round and round, it goes to the model with the largest share.
    """
    emulator = situation.emulator

    def score(values: Columns, known: Mapping[str, Propagated]) -> Mapping[str, Array]:
        # The small term ranks a model's candidates when Algorithm 1's own choice cannot be run.
        scores = {model: 1e-6 * part for model, part in situation.by_model(known).items()}
        for output, spread in situation.spreads.items():
            top = _less_noise(emulator, known, output)
            worth = {output: np.maximum(top.from_inputs, top.from_emulator) / spread**2}
            for name in (name for name in reversed(list(known)) if name in worth):
                node, moments = emulator.producer(name), _less_noise(emulator, known, name)
                if any(node.name in loop.models for loop in emulator.loops):
                    parts = known[name].reducible
                    for k, model in enumerate(parts):
                        scores[model] += worth[name] * (np.argmax(list(parts.values()), axis=0) == k)
                    continue
                own = moments.from_emulator >= moments.from_inputs
                scores[node.name] += worth[name] * own
                sources = [emulator.producer(v).name if v in known else None for v in node.sources]
                same = np.array([[a is not None and a == b for a in sources] for b in sources])
                by_source = moments.by_input @ same
                leading = np.where(by_source == by_source.max(axis=1, keepdims=True), moments.by_input, -1).argmax(
                    axis=1
                )
                for k, variable in enumerate(node.sources):
                    if variable in known:
                        worth[variable] = worth.get(variable, 0.0) + worth[name] * (~own & (leading == k))
        return scores

    return score


@dataclass(frozen=True, slots=True, eq=False)
class Term:
    """One GaSP's part in the integrated rule."""

    node: Node
    gp: GaSP
    reference: Array  # the points, as its columns
    weights: Array  # on its variance at each

    @property
    def floor(self) -> float:
        """On a candidate's variance. At a run with no nugget, that and its covariances are all zero."""
        return 1e-15 * self.gp.variance


def terms_of(situation: Situation) -> list[Term]:
    emulator, known = situation.emulator, situation.known
    z = typical_noise(noisy_links(emulator, known), len(known[situation.outputs[0]].moments.mean))
    reference = with_noise(emulator, situation.points, known, z)
    terms, aimed = [], situation.goal and situation.goal.weights(emulator, situation.points, known)
    for name in (name for name in known if not known[name].cells):
        slopes = [known[output].sensitivity.get(name, 0.0) / spread for output, spread in situation.spreads.items()]
        weights = (aimed.get(name, 0.0) if aimed else sum(slope**2 for slope in slopes)) / len(reference[name])
        node, gp = emulator.producer(name), emulator[name]
        if gp.variance > 0 and np.ndim(weights):  # no output depends on one that has never varied
            terms.append(Term(node, gp, node.columns(reference), np.asarray(weights)))
    return terms


def integrated(situation: Situation) -> Score:
    """How much a run lowers the outputs' variance, averaged over the domain.

    A run at w* lowers a GaSP's variance at w by cov(w, w*)^2 / var(w*), and the expected slope of each output
    by that GaSP carries this to the output. Under a goal, each point's variance counts relative to itself.
    """
    terms = [(term, term.gp.covariance_with(term.reference)) for term in terms_of(situation)]

    def score(values: Columns, known: Mapping[str, Propagated]) -> Mapping[str, Array]:
        scores = {model: np.zeros(len(next(iter(values.values())))) for model in situation.emulator.nodes}
        for term, covariance_with_reference in terms:
            between, own = covariance_with_reference(term.node.columns(values))
            between /= np.sqrt(np.maximum(own, term.floor))[:, None]
            scores[term.node.name] += np.square(between, out=between) @ term.weights
        return scores

    return score


def named(name: str) -> Rule:
    rules = {point.name: point for point in entry_points(group="linkgasp.rules")}
    if name == "custom":
        raise CampaignError("This campaign began with a rule of the user's own. Pass it again as rule=.")
    if name not in rules:
        raise CampaignError(f'There is no rule "{name}". {hint(name, sorted(rules))}')
    return rules[name].load()
