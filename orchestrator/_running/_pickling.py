"""Pickle a simulator, so that a worker can load it although it may be unable to import its code.

Only the driver imports this module, since cloudpickle is slow to load.
"""

import inspect
import io
import pickle
import sys
from types import FunctionType, ModuleType
from typing import Any

import cloudpickle

from simulators import Model

from .._errors import CampaignError


class _Pickler(cloudpickle.Pickler):
    """Also takes a function whose annotations name things that are imported only for a type checker."""

    def reducer_override(self, value: object) -> Any:
        try:
            return super().reducer_override(value)
        except NameError:  # from Python 3.14, annotations are evaluated when they are first asked for
            if sys.version_info < (3, 14) or not isinstance(value, FunctionType):
                raise
            from annotationlib import Format, get_annotations

            annotate = value.__annotate__
            value.__annotations__ = get_annotations(value, format=Format.STRING)
            try:
                return super().reducer_override(value)
            finally:
                value.__annotate__ = annotate


def pack(model: Model) -> bytes:
    """Pickle a simulator. Its function goes by reference only if another process could import it."""
    function = getattr(model.simulator, "func", model.simulator)  # it may be a functools.partial
    module = inspect.getmodule(function)
    must_register = (
        module is not None
        and _must_go_by_value(module)
        and module.__name__ not in cloudpickle.list_registry_pickle_by_value()
    )
    if must_register:
        cloudpickle.register_pickle_by_value(module)
    try:
        buffer = io.BytesIO()
        _Pickler(buffer).dump(model)
        return buffer.getvalue()
    except (pickle.PicklingError, TypeError, AttributeError) as error:
        raise CampaignError(
            f'Model "{model.name}" cannot be sent to a worker: {error}. Open any file, lock or connection inside '
            "the model's function, and not outside it. Or run the campaign inline, which needs no workers."
        ) from None
    finally:
        if must_register:
            cloudpickle.unregister_pickle_by_value(module)


def _must_go_by_value(module: ModuleType) -> bool:
    """Say whether cloudpickle would refer to this module by a name under which a worker would not find it."""
    name = module.__name__
    if ":" in name:  # it was loaded from a file, by a path that need not hold on a worker
        return True
    if name == "__main__" or name.startswith("simulators."):
        return False
    package = name.partition(".")[0]
    for finder in sys.meta_path:
        spec = finder.find_spec(package, None)
        if spec:
            loaded_from = getattr(sys.modules.get(package), "__file__", spec.origin)
            return spec.origin != loaded_from
    return True
