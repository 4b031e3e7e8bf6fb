"""One of three MPyC parties that solve least squares exactly, in a large prime field.

python -m benchmarks.mpyc_party FOLDER -P... -I...  reads its share of the agents from the folder.
As in MPyC's ridge regression demo, they form G = U U' and Y U' in a small field and convert them.
With a secret random R they then open G R, invert it, and get A = Y U' R (G R)^-1 in shares.
Each party opens its own columns alone, and turns them back into fractions.
"""

from __future__ import annotations

import asyncio
import json
import sys
import time
from pathlib import Path
from typing import Any

import gmpy2
import numpy as np
from mpyc import gmpy
from mpyc.runtime import mpc


def bind_loopback_alone() -> None:
    """MPyC listens on every interface."""
    create_server = asyncio.BaseEventLoop.create_server

    def on_loopback(loop: Any, factory: Any, **options: Any) -> Any:
        options["host"] = "127.0.0.1"
        return create_server(loop, factory, **options)

    asyncio.BaseEventLoop.create_server = on_loopback  # type: ignore[assignment, method-assign]


def moments(u: Any, y: Any, field: type) -> Any:
    """U U' above Y U', in `field`. Of the symmetric part only one triangle is converted."""
    products = np.vstack([u, y]) @ u.T
    rows, columns = np.tril_indices(len(products), m=len(u))
    converted = mpc.convert(products[rows, columns].tolist(), field)
    places = np.zeros(products.shape, int)
    places[rows, columns] = range(len(converted))
    places[: len(u)] += np.tril(places[: len(u)], -1).T
    return mpc.np_fromlist(converted)[places]


async def solve(folder: Path) -> None:
    public = json.loads((folder / "public.json").read_text())
    own, prime = np.load(folder / f"{mpc.pid}.npy").astype(object), int(public["prime"], 16)
    small, field = mpc.SecInt(public["gram_bits"]), mpc.SecFld(modulus=prime, signed=True)
    inputs, outputs = public["inputs"], public["outputs"]
    await mpc.start()
    start, parts = time.process_time(), []
    for party, rows in enumerate(np.add(inputs, outputs).tolist()):
        values = own if party == mpc.pid else np.zeros((rows, own.shape[1]), object)
        parts.append(mpc.input(small.array(values), senders=party))
    u = np.vstack([part[:count] for part, count in zip(parts, inputs, strict=True)])
    y = np.vstack([part[count:] for part, count in zip(parts, inputs, strict=True)])
    blind = mpc._np_randoms(field, len(u) ** 2).reshape(len(u), len(u))
    products = moments(u, y, field) @ blind
    model = products[len(u) :] @ np.linalg.inv(await mpc.output(products[: len(u)]))
    ends = np.cumsum([0, *inputs]).tolist()
    blocks = [mpc.output(model[:, ends[k] : ends[k + 1]], receivers=k) for k in range(len(inputs))]
    block = [await it for it in blocks][mpc.pid].value
    # All entries share the denominator det G, so one reconstruction serves for all.
    denominator = gmpy.ratrec(int(block.flat[0]), prime)[1]
    fractions = []
    for entry in block.flat:
        numerator = gmpy2.mpz(entry) * denominator % prime
        numerator, rest = gmpy.ratrec(int(numerator), prime, prime >> 80, 1 << 78)
        fractions.append(float(gmpy2.mpq(numerator, denominator * rest)))
    seconds = time.process_time() - start
    sent = sum(it.protocol.nbytes_sent for it in mpc.parties if it.pid != mpc.pid)
    await mpc.shutdown()
    result = {
        "seconds": seconds,
        "bytes": sent,
        "block": np.reshape(fractions, block.shape).tolist(),
    }
    (folder / f"{mpc.pid}.json").write_text(json.dumps(result))


if __name__ == "__main__":
    bind_loopback_alone()
    mpc.run(solve(Path(sys.argv[1])))
