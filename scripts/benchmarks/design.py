"""Designs: their true β and their rounds, the published first-order optima, and invented problems.

scripts/benchmark design [published | (true | invented | first-order) [COUNT [FIRST_SEED]]]
"""

import copy
import runpy
import tomllib
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

import reliability_dask as rd
from benchmarks.blackbox import Run, geometric_mean, solve
from benchmarks.design_baselines import nested, sora, true_betas
from benchmarks.invented_designs import invented

COST_TOLERANCE, BETA_TOLERANCE = 0.002, 0.01  # of a first-order design
BELOW, ABOVE = 0.03, 0.08  # how far an active true β may be from its target
TRUSS = Path(__file__).parents[2] / "configs" / "truss-design"


def _variables(distribution: str, **moments: tuple[float, float]) -> dict[str, Any]:
    return {name: {"distribution": distribution, "mean": mean, "std": std} for name, (mean, std) in moments.items()}


def _design(cost: str, bounds: dict[str, list[float]], **keys: Any) -> dict[str, Any]:
    return {"method": "design", "solve_for": list(bounds), "bounds": bounds, "minimise": cost, **keys}


# Each study with its least cost, and the runs and rounds on 64 workers of a plain SORA that makes no checks.
PUBLISHED: dict[str, tuple[dict[str, Any], float, int, int]] = {
    "short column": (
        {
            "variables": _variables("normal", P=(500, 100), M=(2000, 400)) | _variables("lognormal", Y=(5, 0.5)),
            "correlation": {"pairs": [["P", "M", 0.5]]},
            "parameters": {"b": 10, "h": 15},
            "model": {"expression": "1 - 4 * M / (b * h**2 * Y) - (P / (b * h * Y))**2"},
            "analysis": _design("b * h", {"b": [5, 15], "h": [15, 25]}, target_beta=2.5),
        },
        *(216.712, 82, 26),
    ),
    "cantilever": (
        {
            "variables": _variables("normal", R=(40000, 2000), E=(2.9e7, 1.45e6), X=(500, 100), Y=(1000, 100)),
            "parameters": {"w": 2.5, "t": 2.5},
            "model": {
                "expression": {
                    "stress": "1 - (600 * Y / (w * t**2) + 600 * X / (w**2 * t)) / R",
                    "tip": "1 - 4 * 100**3 / (E * w * t) * sqrt((Y / t**2)**2 + (X / w**2)**2) / 2.2535",
                }
            },
            "analysis": _design("w * t", {"w": [1, 4], "t": [1, 4]}, target_beta={"stress": 3, "tip": 3}),
        },
        *(9.520, 165, 29),
    ),
    "three constraints": (
        {
            "variables": _variables("normal", X1=(4, 0.3), X2=(5, 0.3)),
            "model": {
                "expression": {
                    "g1": "X1**2 * X2 / 20 - 1",
                    "g2": "(X1 + X2 - 5)**2 / 30 + (X1 - X2 - 12)**2 / 120 - 1",
                    "g3": "80 / (X1**2 + 8 * X2 + 5) - 1",
                }
            },
            "analysis": _design(
                "X1.mean + X2.mean", {"X1.mean": [0, 10], "X2.mean": [0, 10]}, target_beta={"g1": 3, "g2": 3, "g3": 3}
            ),
        },
        *(6.726, 209, 28),
    ),
    "column buckling": (
        {
            "variables": _variables("lognormal", k=(0.6, 0.06), E=(1e4, 500), L=(3000, 30)),
            "parameters": {"b": 350, "h": 300},
            "model": {"expression": "k * pi**2 * E * b * h**3 / (12 * L**2) - 1.4622e6"},
            "analysis": _design(
                "b * h", {"b": [150, 350], "h": [150, 350]}, subject_to=["h <= b"], target_probability=0.05
            ),
        },
        *(56860, 40, 13),
    ),
}


def _one_size(variables: dict[str, Any], g: str, start: float, bounds: list[float]) -> dict[str, Any]:
    analysis = {"method": "design", "solve_for": ["k"], "bounds": {"k": bounds}, "target_beta": 3.8}
    return {"variables": variables, "parameters": {"k": start}, "model": {"expression": g}, "analysis": analysis}


_LAYERS = _variables("lognormal", **{f"s{i}": (4 - 0.06 * i, 2 - 0.03 * i) for i in range(1, 31)})
_LINKS = _variables("lognormal", **{f"r{i}": (9000 - 20 * i, 1080 - 2.4 * i) for i in range(1, 21)})
_MAST = _variables("lognormal", fy=(390, 23.4)) | _variables("normal", Nx=(60, 6), Mx=(0, 1), My=(0, 0.9), T=(0, 0.4))
# First-order designs miss these targets by 0.5 to 1.4 in β. Each has the cost that SORA needs to solve it.
MISLEADING: dict[str, tuple[dict[str, Any], str]] = {
    "sum of layers": (_one_size(_LAYERS, f"k - ({' + '.join(_LAYERS)})", 128, [80, 300]), "k"),
    "weakest link": (
        _one_size(_variables("gumbel", T=(1, 0.08)) | _LINKS, f"min({', '.join(_LINKS)}) - k * T", 4080, [2000, 7000]),
        "-k",
    ),
    "biaxial mast": (
        _one_size(_MAST, "fy - sqrt((Nx + k * sqrt(Mx**2 + My**2))**2 + 3 * (k * T)**2)", 64.8, [20, 150]),
        "-k",
    ),
}


def truss_as_expression() -> dict[str, Any]:
    """The example, for the sampler and for SORA. It is statically determinate, so unit loads give its formulas."""
    study, analyse = (
        tomllib.loads((TRUSS / "study.toml").read_text()),
        runpy.run_path(str(TRUSS / "truss.py"))["analyse"],
    )
    alike, stiffer = ([analyse(modulus, 1, 1, 1, *load) for load in np.eye(6)] for modulus in (1, 2))

    def of_loads(factors: np.ndarray) -> str:
        return f"({' + '.join(f'{factor:.10f} * P{i + 1}' for i, factor in enumerate(factors))})"

    whole = np.array([run["midspan"] for run in alike])
    of_chords = 2 * (whole - [run["midspan"] for run in stiffer])
    forces = np.array([run["stress"] for run in alike]).T
    stresses = (f"abs{of_loads(row)} / {'A1' if bar < 11 else 'A2'}" for bar, row in enumerate(forces))
    margins = {
        "sag": f"allowed - {of_loads(of_chords)} / (E1 * A1) - {of_loads(whole - of_chords)} / (E2 * A2)",
        "stress": f"1 - max({', '.join(stresses)}) / fy",
    }
    study["analysis"]["minimise"] = "44 * chords + 33.94 * diagonals"
    return study | {"model": {"expression": margins}}


def true_design(name: str, workers: int = 64, seed: int = 0) -> tuple[Run, dict[str, float], int]:
    """The design at the defaults, how far each true β is above its target, and plain SORA's rounds on 64 workers."""
    sampling = {"sampling": {"seed": seed}} if seed else {}
    if name == "truss":
        study, example = truss_as_expression(), tomllib.loads((TRUSS / "study.toml").read_text())
        example["model"]["python"] = f"{TRUSS / 'truss.py'}:analyse"
        with ThreadPoolExecutor(workers) as executor:
            (result,) = rd.run(with_analysis(example, **sampling), None, executor, workers).to_dict()["cases"]
        run = Run(result, result["rounds"], result["evaluations"], 0.0)
    else:
        study, cost = (PUBLISHED | MISLEADING)[name][:2]
        run = solve(with_analysis(study, **sampling), workers)
        study = with_analysis(study, minimise=cost) if name in MISLEADING else study
    found = run.result["limit_states"]
    active = {name: each["target_beta"] for name, each in found.items() if each["active"]}
    betas = true_betas(study, run.result["design"], active)
    return run, {name: betas[name] - target for name, target in active.items()}, sora(study).rounds


def with_analysis(study: dict[str, Any], **analysis: Any) -> dict[str, Any]:
    changed = copy.deepcopy(study)
    changed["analysis"] |= analysis
    return changed


def is_right(result: dict[str, Any], cost: float) -> bool:
    if result["status"] != "converged" or abs(result["objective"] / cost - 1) > COST_TOLERANCE:
        return False
    own = result["limit_states"].values()
    return all(each["beta"] is None or each["beta"] >= each["target_beta"] - BETA_TOLERANCE for each in own)


def wide_and_narrow(study: dict[str, Any]) -> tuple[Run, Run]:
    """The first-order design, on 64 workers and on one."""
    study = with_analysis(study, verify=False)
    return solve(study, 64), solve(study, 1)


def judged(study: dict[str, Any], result: dict[str, Any], least: float | None) -> str:
    """Against the nested optimiser's least cost. Where they differ, that starts again from this design."""
    if not result.get("design"):
        return "right" if least is None and result["status"] == "target-unreachable" else "wrong"
    if least is not None and is_right(result, least):
        return "right"
    nearby = nested(study, list(result["design"].values())).cost
    if nearby is None or not is_right(result, nearby):
        return "wrong"
    return "a dearer local optimum" if least is not None and least < nearby else "a cheaper local optimum"


def _report_true(seeds: int = 3, first: int = 100) -> int:
    """A design is wrong if it is said to meet its targets, and a true β is not on its own."""
    wrong = 0
    for name in (*PUBLISHED, *MISLEADING, "truss"):
        runs, excesses, rounds = zip(
            *(true_design(name, 64, seed) for seed in range(first, first + seeds)), strict=True
        )
        above = [excess for each in excesses for excess in each.values()]
        verdicts = sum(map(_is_met, runs))
        judged_ones = [
            excess for run, each in zip(runs, excesses, strict=True) if _is_met(run) for excess in each.values()
        ]
        wrong += sum(not -BELOW <= excess <= ABOVE for excess in judged_ones)
        own = np.median([run.rounds for run in runs])
        print(
            f"{name}: true β {min(above):+.3f} to {max(above):+.3f} from the target; verdicts {verdicts} of {seeds}; "
            f"median {np.median([run.evaluations for run in runs]):g} runs and {own:g} rounds, "
            f"{own / rounds[0]:.2f} of SORA's {rounds[0]}",
            flush=True,
        )
    return wrong


def _report_published() -> int:
    """The SORA that is run here is to take no more than the baseline did, so that it is as hard to beat."""
    wrong = 0
    for name, (study, cost, runs, rounds) in PUBLISHED.items():
        (wide, narrow), plain = wide_and_narrow(study), sora(study)
        wrong += sum(not is_right(run.result, cost) for run in (wide, narrow))
        print(
            f"{name}: cost {_costs(wide, narrow)} for {cost:g}; {wide.rounds} rounds on 64 workers for {rounds}; "
            f"{narrow.evaluations} runs on 1 for {runs}; "
            f"SORA here: {plain.rounds} rounds, {plain.runs} runs"
        )
    return wrong


def _costs(*runs: Run) -> str:
    return " and ".join(f"{run.result.get('objective') or np.nan:.6g}" for run in runs)


def invented_design(seed: int) -> tuple[Run, list[float], float]:
    """At the defaults: how far each active true β is above its target, and the least of the others that are near."""
    run = solve(study := invented(seed), 64)
    found = run.result["limit_states"]
    near = [name for name, each in found.items() if (each["form_beta"] or np.inf) < each["target_beta"] + 0.5]
    betas = true_betas(study, run.result["design"], near) if run.result.get("design") else {}
    above = {name: beta - found[name]["target_beta"] for name, beta in betas.items()}
    others = [excess for name, excess in above.items() if not found[name]["active"]]
    return run, [excess for name, excess in above.items() if found[name]["active"]], min(others, default=np.inf)


def _report_invented(count: int = 20, first: int = 100) -> int:
    """At the defaults, on 64 workers."""
    wrong, every, pairs = 0, [], []
    for seed in range(first, first + count):
        (run, above, others), plain = invented_design(seed), sora(study := invented(seed))
        wrong += sum(not -BELOW <= excess <= ABOVE for excess in above) + (others < -BELOW)
        every += above
        pairs += [(run.rounds, plain.rounds)] * (plain.cost is not None)
        print(
            f"  {seed}, {_shape(study)}: {run.result['status']}, {'a' if _is_met(run) else 'no'} verdict; "
            f"true β {' '.join(f'{excess:+.3f}' for excess in above)} from the target, others from {others:+.2f}; "
            f"cost {_costs(run)} for SORA's {plain.cost or np.nan:.6g}; {run.rounds} rounds for {plain.rounds}",
            flush=True,
        )
    print(f"{len(every)} active true β are {min(every):+.3f} to {max(every):+.3f} from their targets; {wrong} wrong")
    print(_ratios("Rounds on 64 workers", pairs))
    return wrong


def _report_first_order(count: int = 20, first: int = 100) -> int:
    """The invented problems with verify = false, on 64 workers, against the nested optimiser's cost."""
    verdicts, pairs = Counter[str](), []
    for seed in range(first, first + count):
        study = invented(seed)
        run, peer, plain = solve(with_analysis(study, verify=False), 64), nested(study), sora(study)
        verdicts[verdict := judged(study, run.result, peer.cost)] += 1
        pairs += [(run.rounds, plain.rounds)] * (plain.cost is not None)
        print(
            f"  {seed}, {_shape(study)}: {verdict}; cost {_costs(run)} for {peer.cost or np.nan:.6g}; "
            f"{run.rounds} rounds for SORA's {plain.rounds}",
            flush=True,
        )
    print(f"{count} first-order designs: {dict(verdicts)}")
    print(_ratios("Rounds on 64 workers", pairs))
    return verdicts["wrong"]


def _is_met(run: Run) -> bool:
    return all(each["meets_target"] for each in run.result["limit_states"].values())


def _shape(study: dict[str, Any]) -> str:
    variables, limit_states = len(study["analysis"]["solve_for"]), len(study["model"]["expression"])
    return f"{study['name']}, {variables} design variables, {limit_states} limit states"


def _ratios(what: str, pairs: list[tuple[int, int]]) -> str:
    """Over the problems on which SORA found a design."""
    ours, theirs = np.array(pairs).T
    return (
        f"{what}: median {np.median(ours):g} for SORA's {np.median(theirs):g}, {geometric_mean(ours / theirs):.2f} "
        f"times; at most {max(ours / theirs):.2f}, and above 0.6 on {sum(ours > 0.6 * theirs)} of {len(ours)}"
    )


def main(arguments: list[str]) -> int:
    parts: dict[str, Callable[..., int]] = {
        "published": _report_published,
        "true": _report_true,
        "invented": _report_invented,
        "first-order": _report_first_order,
    }
    chosen = [parts[arguments[0]]] if arguments else parts.values()
    return int(sum(part(*map(int, arguments[1:])) for part in chosen) > 0)
