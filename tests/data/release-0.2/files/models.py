def climate(x, n, fuel, seed):
    return [1 + x, 1 + n, 1 + len(fuel)]
