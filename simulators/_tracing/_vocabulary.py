"""NumPy's names for the operations that formulas have."""

from ._terms import Kind

_INFIX = {
    "add": "+",
    "subtract": "-",
    "multiply": "*",
    "divide": "/",
    "floor_divide": "//",
    "remainder": "%",
    "power": "**",
    "float_power": "**",
    "less": "<",
    "less_equal": "<=",
    "greater": ">",
    "greater_equal": ">=",
    "equal": "==",
    "not_equal": "!=",
    "logical_and": "and",
    "logical_or": "or",
}
_PREFIX = {"negative": "-", "logical_not": "not"}
_SAME_NAME = (
    *("sin", "cos", "tan", "arcsin", "arccos", "arctan", "arctan2", "hypot", "radians", "degrees"),
    *("sinh", "cosh", "tanh", "arcsinh", "arccosh", "arctanh"),
    *("exp", "expm1", "exp2", "log", "log1p", "log2", "log10", "sqrt", "cbrt"),
    *("sign", "floor", "ceil", "trunc", "erf", "erfc", "fmin", "fmax"),
)
_OTHER_NAME = {
    "absolute": "abs",
    "fabs": "abs",
    "rint": "round",
    "deg2rad": "radians",
    "rad2deg": "degrees",
    "minimum": "min",
    "maximum": "max",
}

# For the name of each ufunc, how a formula writes it.
CELLWISE: dict[str, tuple[Kind, str]] = {
    **{name: ("infix", text) for name, text in _INFIX.items()},
    **{name: ("prefix", text) for name, text in _PREFIX.items()},
    **{name: ("call", name) for name in _SAME_NAME},
    **{name: ("call", text) for name, text in _OTHER_NAME.items()},
}

# The ufuncs that are logical operations when they are given truth values.
BITWISE = {
    "bitwise_and": "logical_and",
    "bitwise_or": "logical_or",
    "bitwise_xor": "logical_xor",
    "invert": "logical_not",
}
ON_TRUTHS = {**BITWISE, "add": "logical_or", "multiply": "logical_and"}

# A formula's reductions skip masked cells. So they are NumPy's `nan` ones too, for a value that cannot be undefined.
_SKIPPING = ("sum", "mean", "min", "max", "std", "var", "prod")
REDUCTIONS = {**{name: name for name in (*_SKIPPING, "any", "all")}, "amin": "min", "amax": "max"}
NAN_REDUCTIONS = {f"nan{name}": name for name in _SKIPPING}
REDUCTIONS_OF_UFUNCS = {"add": "sum", "multiply": "prod", "minimum": "min", "maximum": "max"}

# The methods of an array that do the same as NumPy's function of that name.
METHODS = (*_SKIPPING, "any", "all", "cumsum", "cumprod", "clip", "round", "dot", "copy", "conjugate", "squeeze")
