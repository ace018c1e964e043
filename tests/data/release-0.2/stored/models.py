import math


def source(load):
    """Gets its inputs by keyword. Returns a number, a sequence in the order of the outputs, or a dict."""
    return 2 + load * math.sin(4 * load)
