from simulators import load

system = load("synthetic")


def source(x, k, gain):
    return gain * x + k
