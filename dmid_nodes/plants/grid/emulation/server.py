"""A Modbus TCP server for one device, on loopback alone."""

from __future__ import annotations

import asyncio
import threading
import time
from collections.abc import Callable, Coroutine
from functools import cache
from typing import Any, NamedTuple, TypeVar

from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from dmid_nodes.errors import InputError

LOOPBACK = "127.0.0.1"
Result = TypeVar("Result")


class Write(NamedTuple):
    function: int
    address: int
    values: list[int]


@cache
def _loop() -> asyncio.AbstractEventLoop:
    loop = asyncio.new_event_loop()
    threading.Thread(target=loop.run_forever, name="modbus servers", daemon=True).start()
    return loop


def _wait_for(work: Coroutine[Any, Any, Result]) -> Result:
    return asyncio.run_coroutine_threadsafe(work, _loop()).result()


class Server:
    def __init__(self, registers: dict[int, int], port: int = 0, unit: int = 1) -> None:
        """It serves those very `registers`. A port of 0 takes any that is free."""
        self.registers, self.port, self.unit = registers, port, unit
        self.writes: list[Write] = []
        self.on_write: Callable[[Write], None] = lambda _: None
        self.asked_at = 0.0
        """On the steady clock."""
        self.start()

    def start(self) -> None:
        self._server = _wait_for(self._listen())

    def stop(self) -> None:
        _wait_for(self._server.shutdown())

    @property
    def clients(self) -> int:
        return len(self._server.active_connections)

    async def answer(self, address: int, count: int, write: Write | None) -> ExcCodes | None:
        """Before each request is served. It may refuse that."""
        self.asked_at = time.monotonic()
        if write:
            self.writes.append(write)
            self.registers.update(enumerate(write.values, address))
            self.on_write(write)
        return None

    async def _listen(self) -> ModbusTcpServer:
        first, last = min(self.registers), max(self.registers)
        block = SimData(first, last - first + 1, datatype=DataType.REGISTERS)
        device = SimDevice(self.unit, block, action=self._act)
        server = ModbusTcpServer(device, address=(LOOPBACK, self.port))
        try:
            await server.serve_forever(background=True)
        except RuntimeError:
            raise InputError(f"Port {self.port} on {LOOPBACK} is in use.") from None
        self.port = server.transport.sockets[0].getsockname()[1]  # type: ignore[attr-defined]
        return server

    async def _act(
        self, function: int, first: int, address: int, count: int, held: list[int], values: Any
    ) -> ExcCodes | None:
        write = Write(function, address, list(values)) if values else None
        refusal = await self.answer(address, count, write)
        # Function 6 answers with what it finds there after its write.
        if function != 6:
            served = map(self.registers.__getitem__, range(address, address + count))
            held[address - first : address - first + count] = served
        return refusal
