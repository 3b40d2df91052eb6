"""Random SMPS files mean what a plain list of their scenarios does, and damage never crashes."""

import itertools
import math
import random

import numpy as np
import pytest

import sala
from benchmarks.extensive import extensive_form
from sala.formats.flatten import flatten
from tests.formats.smps.shop import shop


class Case:
    """Stage t has row t and columns 2t and 2t + 1. A scenario is a dict from places to numbers."""

    def __init__(self, seed):
        self.random = draw = random.Random(seed)
        self.stages = stages = draw.randint(2, 4)
        self.kinds = draw.choices("ELG", k=stages)
        self.core = {("RHS", "obj"): (2.0, stages - 1)}
        for t in range(stages):
            own = [("B", f"r{t}"), ("W", f"r{t}")]
            own += [(f"x{j}", f"r{t}") for j in range(2 * t + 2)]
            own += [p for j in (2 * t, 2 * t + 1) for p in ((f"x{j}", "obj"), ("UP V", f"x{j}"))]
            self.core |= {place: (self.number(place), t) for place in own}
        self.unused = draw.sample(sorted(self.core), len(self.core))
        self.lines, self.elements = [], []
        for k, section in enumerate([self.indep, self.block, self.block, self.scenarios]):
            if draw.random() < 0.6:
                self.mode = draw.choice(["", "REPLACE", "ADD", "MULTIPLY"])
                self.elements.append(section(k))

    def number(self, place):
        return (
            self.random.randint(1, 40)
            / 4
            * (self.random.choice([1, -1]) if " " not in place[0] else 1)
        )

    def places(self, stage, count):
        taken = [place for place in self.unused if self.core[place][1] >= stage][:count]
        self.unused = [place for place in self.unused if place not in taken]
        return taken

    def chances(self):
        parts = [self.random.randint(1, 9) for _ in range(self.random.randint(1, 3))]
        return [part / sum(parts) for part in parts]

    def state(self, places, tail=""):
        values = {}
        for place in places:
            said, base = self.number(place), self.core[place][0]
            self.lines.append(f" {place[0]}\t{place[1]}  {said} {tail}")
            values[place] = {"ADD": base + said, "MULTIPLY": base * said}.get(self.mode, said)
        return values

    def known_from(self, stage, k):
        return [k if t >= stage else None for t in range(self.stages)]

    def indep(self, _):
        self.lines.append(f"INDEP DISCRETE {self.mode}")
        places = self.places(1, 1)
        stage = self.core[places[0]][1]
        period = self.random.choice(["", f"T{stage}"])
        return [
            (p, self.state(places, f"{period} {p}"), self.known_from(stage, k))
            for k, p in enumerate(self.chances())
        ]

    def block(self, name):
        self.lines.append(f"BLOCKS DISCRETE {self.mode}")
        stage = self.random.randrange(1, self.stages)
        places, outcomes = self.places(stage, 3), []
        for k, p in enumerate(self.chances()):
            self.lines.append(f" BL b{name} T{stage} {p}")
            own = self.state([place for place in places if not k or self.random.random() < 0.5])
            outcomes.append((p, (outcomes[0][1] if k else {}) | own, self.known_from(stage, k)))
        return outcomes

    def scenarios(self, _):
        self.lines.append(f"SCENARIOS DISCRETE {self.mode}")
        places, outcomes = self.places(1, 4), {"ROOT": (0, {}, [None] * self.stages)}
        for k, p in enumerate(self.chances()):
            parent, stage = self.random.choice([*outcomes]), self.random.randrange(1, self.stages)
            self.lines.append(f" SC s{k} {parent} {p} T{stage}")
            own = [x for x in places if self.core[x][1] >= stage and self.random.random() < 0.7]
            _, values, past = outcomes[parent]
            history = past[:stage] + [k] * (self.stages - stage)
            outcomes[f"s{k}"] = p, values | self.state(own), history
        return list(outcomes.values())[1:]

    def texts(self):
        def lines(*starts):
            found = sorted(place for place in self.core if place[0].startswith(starts))
            return [f" {a.replace('RHS', 'B')} {b} {self.core[a, b][0]}" for a, b in found]

        core = ["ROWS", " N obj", *(f" {kind} r{t}" for t, kind in enumerate(self.kinds))]
        core += ["COLUMNS", *lines("x"), "RHS", *lines("B", "RHS"), "RANGES", *lines("W")]
        core += ["BOUNDS", *lines("UP")]
        time = ["TIME", "PERIODS", *(f" x{2 * t} r{t} T{t}" for t in range(self.stages))]
        return ["\n".join([*part, "ENDATA"]) for part in (["STOCH", *self.lines], core, time)]

    def listed(self):
        """Each scenario's numbers, and its node in each stage."""
        columns, rows = [f"x{j}" for j in range(2 * self.stages)], range(self.stages)
        for outcomes in itertools.product(*self.elements):
            value = {place: number for place, (number, _) in self.core.items()}
            for _, own, _ in outcomes:
                value |= own
            numbers = [math.prod(p for p, _, _ in outcomes), -value["RHS", "obj"]]
            numbers += [value[x, "obj"] for x in columns] + [value["UP V", x] for x in columns]
            numbers += [value.get((x, f"r{t}"), 0) for t in rows for x in columns]
            sides = []
            for t, kind in enumerate(self.kinds):
                b, width = value["B", f"r{t}"], value["W", f"r{t}"]
                sides.append(sorted([b, b + {"L": -abs(width), "G": abs(width), "E": width}[kind]]))
            numbers += [side[k] for k in (0, 1) for side in sides]
            yield numbers, [tuple(past[t] for _, _, past in outcomes) for t in rows[:-1]]


def as_read(model):
    (own,) = model.blocks
    for i in range(own.count):
        numbers = [own.weights[i], own.offset[i], own.c[i], own.upper[i], own.member(i).A.toarray()]
        numbers += [own.row_lower[i], own.row_upper[i]]
        yield np.concatenate(numbers, axis=None).tolist(), own.links[i, ::2].tolist()


def canonical(scenarios):
    """For each stage, the scenarios of each node, free of order and of labels."""
    scenarios = [(np.round(numbers, 9).tolist(), nodes) for numbers, nodes in scenarios]
    return [
        sorted(sorted(x for x, path in scenarios if path[t] == node) for node in set(stage))
        for t, stage in enumerate(zip(*(nodes for _, nodes in scenarios), strict=True))
    ]


@pytest.mark.parametrize("seed", range(60))
def test_file_gives_the_scenarios_and_tree_that_it_states(tmp_path, seed):
    case = Case(seed)
    model = sala.read(shop(tmp_path, *case.texts()))
    assert canonical(as_read(model)) == canonical(case.listed())
    # The extensive form that is written agrees with the benchmarks' own.
    program, flat = flatten(model)[0], extensive_form(model)
    assert program.A.shape == flat.A.shape
    assert program.offset == pytest.approx(flat.offset)
    for name in ("c", "upper", "row_lower", "row_upper"):
        np.testing.assert_allclose(*(np.sort(getattr(x, name)) for x in (program, flat)), atol=1e-9)
    np.testing.assert_allclose(*(np.sort(x.A @ x.upper) for x in (program, flat)), atol=1e-9)


WORDS = ["", "nan", "inf", "-inf", "1e999", "1e308", "-1", "0", "x0", "r0", "obj", "T0", "T9", "BL"]
WORDS += [
    "SC",
    "UP",
    "FX",
    "ROOT",
    "ENDATA",
    "INDEP",
    "NORMAL",
    "ROWS",
    "\0",
    "é",
    "*",
    "1 2",
    "\n",
]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(10))
def test_damaged_file_is_read_or_refused_by_name(tmp_path, seed):
    draw, refusals = random.Random(seed), []
    for k in range(40):
        texts, part = Case(40 * seed + k).texts(), draw.choice([0, 0, 0, 1, 2])
        lines = [line.split() for line in texts[part].split("\n")]
        i = draw.randrange(len(lines))
        if (harm := draw.randrange(6)) < 3:
            lines[i][draw.randrange(len(lines[i]))] = draw.choice(WORDS)
        else:
            lines = [lines[:i] + lines[i + 1 :], lines[: i + 1] + lines[i:], lines[:i]][harm - 3]
        texts[part] = "\n".join(" " + " ".join(line) for line in lines)
        try:
            model = sala.read(shop(tmp_path, *texts), sample=draw.choice([None, 7]))
        except sala.InputError as error:
            refusals.append(str(error))
        else:
            assert harm != 5, "a file that is cut short was read"
            assert model.probabilities.sum() == pytest.approx(1, abs=5e-3)
    assert len(refusals) > 10
    assert all(str(tmp_path / "shop.") in refusal for refusal in refusals)
