"""Judge a search by several seeds, since one path differs from CPU to CPU and may be lucky."""


def assert_median_below(bound, measure, seeds=5):
    """That the median of `measure(seed)` over an odd number of seeds is below `bound`.

    Once most of them are below it, the rest cannot change that, and are not run.
    """
    values = []
    for seed in range(seeds):
        values.append(measure(seed))
        if sum(value < bound for value in values) > seeds // 2:
            return
    raise AssertionError(f"Most of {values} are not below {bound}.")
