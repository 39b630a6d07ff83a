"""Random resource allocation systems; each depends on its seed alone."""

import random

import petrisched as ps


def random_system(
    seed, products=2, resources=3, stages=(2, 3), units=(1, 1, 2), *, ratios=True, shapes=True, limit=None
):
    """About one step in five is a choice, and one stage in four holds a bundle."""
    rng = random.Random(seed)
    counts = {f"R{k + 1}": rng.choice(units) for k in range(resources)}
    used = set()

    def stage():
        names = rng.sample(sorted(counts), 2 if rng.random() < 0.25 else 1)
        used.update(names)
        hold = {name: min(counts[name], 2) if rng.random() < 0.15 else 1 for name in names}
        time = rng.randint(1, 9)
        if shapes and rng.random() < 0.15:
            time = rng.choice([ps.Erlang(2, time), ps.PhaseType.fit(time, 1.5)])
        if len(hold) == 2 and rng.random() < 0.3:
            return ps.Stage({names[0]: hold[names[0]]}, time, use={names[1]: hold[names[1]]})
        return ps.Stage(hold, time)

    def step():
        return ps.Choice(stage(), [stage() for _ in range(rng.randint(1, 2))]) if rng.random() < 0.2 else stage()

    made = {
        f"P{k + 1}": ps.Product(
            [step() for _ in range(rng.randint(*stages))], ratio=rng.randint(1, 3) if ratios else None, limit=limit
        )
        for k in range(products)
    }
    return ps.System(made, {name: count for name, count in counts.items() if name in used}, name=f"random {seed}")


def random_plant(seed):
    """Two products with limits, and at random arrivals, failures, set-ups, batches, phases, assembly and preemption."""
    rng = random.Random(seed)
    names, used = ["M", "N"], set()
    changing = [name for name in names if rng.random() < 0.4]

    def stage():
        name, time = rng.choice(names), rng.randint(1, 5)
        hold = {"store": 1} if rng.random() < 0.2 else {}
        used.update((name, *hold))
        return ps.Stage(
            hold,
            ps.Erlang(2, time) if rng.random() < 0.15 else time,
            use=name,
            batch=2 if rng.random() < 0.2 else 1,
            setup=rng.choice("ab") if name in changing else None,
        )

    products = {
        key: ps.Product(
            [stage() for _ in range(rng.randint(1, 2))],
            limit=2,
            cost=rng.randint(1, 4),
            arrivals=rng.choice([None, 0.2]),
            parts={"A": 1} if key == "B" and rng.random() < 0.3 else {},
        )
        for key in "AB"
    }
    return ps.System(
        products,
        {name: 8 if name == "store" else rng.choice([1, 1, 2]) for name in sorted(used)},
        failures={name: {"up": 10, "down": 2} for name in names if name in used and rng.random() < 0.3},
        setups={name: 0.5 for name in changing if name in used},
        preemptive=[name for name in names if name in used and rng.random() < 0.6],
    )


def oven_and_press(cards=6):
    """Built by hand without roles: batches of two, and a press that changes over between its two steps with no part."""
    net = ps.Net("oven and press")
    free, oven, baking = net.place("cards", cards), net.place("oven", 1), net.place("baking")
    press = {"a": net.place("press_a", 1), "b": net.place("press_b")}
    queue = {step: net.place(f"queue_{step}") for step in "ab"}
    2 * free + oven >> net.immediate("load") >> baking >> net.timed("bake", mean=3) >> 2 * queue["a"] + oven
    for step, other, time, onward in (("a", "b", 1, queue["b"]), ("b", "a", 0.5, free)):
        busy, changing = net.place(f"busy_{step}"), net.place(f"to_{step}")
        queue[step] + press[step] >> net.immediate(f"start_{step}") >> busy
        busy >> net.timed(f"end_{step}", mean=time) >> onward + press[step]
        press[other] >> net.immediate(f"change_{step}").reads(queue[step]) >> changing
        changing >> net.timed(f"changed_{step}", mean=1) >> press[step]
    return net


def without_roles(net, marking=None):
    """As another tool would hand it over, with the places in another order."""
    bare, tokens = ps.Net(), marking or net.initial_marking
    for place in random.Random(0).sample(net.places, len(net.places)):
        bare.place(place.name, tokens[place])
    for t in net.transitions:
        bare.timed(t.name, rate=t.rate, servers="infinite") if t.timed else bare.immediate(t.name, optional=t.optional)
    for arc in net.arcs:
        side, t = arc.weight * bare[arc.place], bare[arc.transition]
        side >> t if arc.kind == "input" else t >> side
    return bare
