"""`masked`, summed over all agents, against central least squares and against MPyC."""

from __future__ import annotations

import json
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from statistics import median

import gmpy2
import numpy as np

from benchmarks.common import Array, Case, header, random_case, row, scratch
from benchmarks.methods import TARGET, ieee37_window, ours
from dmid_nodes.graph import Graph
from dmid_nodes.identification import identify
from dmid_nodes.identification.method import Options

PARTIES, FIRST_PORT, TURNS = 3, 21365, 5


def cpu_seconds(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def masked(case: Case) -> float:
    inputs, outputs = zip(*case.data, strict=True)
    return case.error(identify(inputs, outputs, case.graph.edges, method="masked").blocks)


def rounded(case: Case) -> tuple[Array, Array, float]:
    """To the fewest bits that still reach the target, and what then scales the model back."""
    inputs, outputs = (np.vstack(part) for part in zip(*case.data, strict=True))
    for bits in range(8, 50):
        units = [np.abs(it).max() / 2**bits for it in (inputs, outputs)]
        u, y = np.rint(inputs / units[0]), np.rint(outputs / units[1])
        model = np.linalg.lstsq(u.T, y.T, rcond=None)[0].T
        if case.error([model * units[1] / units[0]]) <= TARGET:
            break
    return u.astype(np.int64), y.astype(np.int64), units[1] / units[0]


def with_mpyc(case: Case) -> tuple[float, int, float]:
    """CPU seconds and bytes of all parties, without start-up, and the error.

    It gets the smallest fields that hold the Gram matrix and the answer, which no party could know.
    """
    u, y, scale = rounded(case)
    bits = np.linalg.slogdet(u.astype(float) @ u.T)[1] / np.log(2)
    public: dict[str, object] = {"prime": hex(gmpy2.next_prime(1 << int(2 * bits) + 16))}
    largest = max(np.square(it, dtype=float).sum(axis=1).max() for it in (u, y))
    public["gram_bits"] = int(largest).bit_length() + 1
    shares = list(zip(np.array_split(u, PARTIES), np.array_split(y, PARTIES), strict=True))
    public |= {"inputs": [len(it) for it, _ in shares], "outputs": [len(it) for _, it in shares]}
    with scratch() as folder:
        (folder / "public.json").write_text(json.dumps(public))
        command = [sys.executable, "-m", "benchmarks.mpyc_party", str(folder), "--no-log"]
        command += [f"-P127.0.0.1:{FIRST_PORT + k}" for k in range(PARTIES)]
        with ExitStack() as stack:
            parties = []
            for party, share in enumerate(shares):
                np.save(folder / f"{party}.npy", np.vstack(share))
                parties.append(stack.enter_context(subprocess.Popen([*command, f"-I{party}"])))
                stack.callback(parties[-1].kill)
            for process in parties:
                process.wait(300)
        results = [json.loads((folder / f"{k}.json").read_text()) for k in range(PARTIES)]
    error = case.error([scale * np.array(it["block"]) for it in results])
    return sum(it["seconds"] for it in results), sum(it["bytes"] for it in results), error


def measure(out: Path) -> Iterator[str]:
    yield header("18 agents, 100,000 samples", "CPU seconds", "over lstsq", "error")
    case = random_case("", Graph.shaped("ring", 18), 100_000)
    u, y = (np.vstack(part).T for part in zip(*case.data, strict=True))
    error = masked(case)
    works: list[Callable[[], object]] = [
        partial(np.linalg.lstsq, u, y, rcond=None),
        partial(masked, case),
    ]
    central, own = map(
        median, zip(*([*map(cpu_seconds, works)] for _ in range(TURNS)), strict=True)
    )
    yield row("central `lstsq`", f"{central:.2f}", 1, "")
    yield row("`masked`", f"{own:.2f}", f"{own / central:.0f}", f"{error:.0e}")

    yield header("the IEEE 37 window", "CPU seconds", "over `masked`", "MB sent", "error")
    case = ieee37_window()
    own = median(cpu_seconds(partial(masked, case)) for _ in range(TURNS))
    cost = ours(case, "masked", Options())
    yield row(
        "`masked`, 18 agents", f"{own:.3f}", 1, f"{cost.bytes / 1e6:.1f}", f"{cost.error:.0e}"
    )
    seconds, sent, error = with_mpyc(case)
    yield row(
        "MPyC, 3 parties",
        f"{seconds:.1f}",
        f"{seconds / own:.0f}",
        f"{sent / 1e6:.1f}",
        f"{error:.0e}",
    )
