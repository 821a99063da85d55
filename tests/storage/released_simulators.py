"""The simulators of the stored studies. Their digests are stored too, so never change them."""


def shop(x, rng):
    if rng.random() < 0.03:
        return None
    wait = 12 / x["staff"] + (x["queue"] == "many") + 0.2 * rng.normal()
    return {"cost": x["staff"] + (x["price"] - 2) ** 2 + 0.1 * rng.normal(), "wait": wait}


def ripples(x, rng):
    wells = min((x["a"] - 0.2) ** 2, (x["a"] - 0.8) ** 2)
    return 10 * (wells + (x["b"] - 0.6) ** 2) + (0.2 + x["a"]) * rng.normal()


def parabola(x, rng):
    return (x["x"] - 0.3) ** 2 + 0.02 * (rng.random() - 0.5)
