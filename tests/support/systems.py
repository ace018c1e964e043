"""The smallest systems."""

from simulators import Command, Model, System


def single(simulator, span=(0, 1), **options):
    return System({"x": span}, [Model("f", simulator, ["x"], ["y"], **options)])


def shell(script, **options):
    """A system of one shell script, which gets x as $1."""
    return single(Command(["sh", "-c", script, "sh", "{x}"], **options))
