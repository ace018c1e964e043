"""How the system given now differs from the one that a campaign began with."""

from simulators import Choice, System

from .._errors import CampaignError


def _facts(system: System) -> dict[str, str]:
    found = {"the list of outputs": ", ".join(sorted(system.outputs))}
    for name, span in system.inputs.items():
        if isinstance(span, Choice):
            found[f'input "{name}"'] = f"one of {', '.join(map(repr, sorted(span.choices)))}"
        else:
            found[f'input "{name}"'] = (
                f"{span.low!r} to {span.high!r}" + " (log)" * span.log + " (integer)" * span.integer
            )
    found |= {f"the constraint {''.join(text.split())}": "in force" for text in system.constraints}
    found |= {f'the field "{name}"': f"over {', '.join(dims)}" for name, dims in system.fields.items()}
    for name, model in system.models.items():
        held = [
            f"{key}={value!r}" if isinstance(value, str) else f"{key}={value:.9g}"
            for key, value in sorted(model.constants.items())
        ]
        held += [f"a seed as {model.seed}"] if model.seed else []
        found[f'model "{name}"'] = f"{', '.join(sorted(model.inputs) + held)} -> {', '.join(sorted(model.outputs))}"
    return found


def check_same_system(stored: System, system: System, folder: object) -> None:
    """Refuse a system whose runs would not mean the same as those recorded."""
    before, now = _facts(stored), _facts(system)
    changes = [
        f"{key} was {before.get(key, 'absent')} and is now {now.get(key, 'absent')}"
        for key in {**before, **now}
        if before.get(key) != now.get(key)
    ]
    if changes:
        raise CampaignError(f"{folder} holds a campaign on another system: {'; '.join(changes[:4])}. Use a new folder.")
