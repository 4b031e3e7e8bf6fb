"""One Modbus TCP connection, whose failures name their cause."""

from __future__ import annotations

import logging
import socket
import struct
import threading
from collections.abc import Callable
from typing import Any
from weakref import WeakValueDictionary

from pymodbus.client import ModbusTcpClient
from pymodbus.constants import ExcCodes
from pymodbus.exceptions import ConnectionException, ModbusException

from dmid_nodes.drivers.sunspec.access import Access, DeviceError

MOST_REGISTERS = 125
"""In one request."""
UNIT_HINT = "Check the unit: it is often 1, but 126 for SMA and 71 for Kostal."
_CUT = "has cut the connection. It may be restarting, or another client may have taken its place."

# Each failure is raised with its cause, and would else also be printed.
logging.getLogger("pymodbus").addHandler(logging.NullHandler())


class LostError(DeviceError):
    """There is no connection any more."""


class CutError(LostError):
    pass


class NoAnswerError(LostError):
    pass


class RefusalError(DeviceError):
    """An exception reply. The connection is still good."""

    def __init__(self, code: int, request: str) -> None:
        name = next((it.name for it in ExcCodes if it == code), "UNKNOWN")
        text = f"answers {request} with Modbus exception {code}"
        self.is_of_a_gateway = code in (0x0A, 0x0B)
        self.is_of_the_request = code <= ExcCodes.ILLEGAL_VALUE
        if self.is_of_a_gateway:
            super().__init__(f"{text}: no such unit answers there. {UNIT_HINT}")
        else:
            super().__init__(f"{text} ({name.lower().replace('_', ' ')}).")


class _Line:
    """Agents of one process share the one connection that a device or a gateway may allow."""

    def __init__(self, access: Access) -> None:
        self.client = ModbusTcpClient(
            access.host, port=access.port, timeout=access.timeout, retries=0
        )
        self.turn = threading.RLock()


_lines: WeakValueDictionary[tuple[str, float], _Line] = WeakValueDictionary()
_lines_lock = threading.Lock()


class Connection:
    """It connects when it is first used, and again after a failure."""

    def __init__(self, access: Access) -> None:
        self.access = access
        with _lines_lock:
            self._line = _lines.setdefault(
                (access.server.casefold(), access.timeout), _Line(access)
            )
        self._client = self._line.client

    def read(self, address: int, count: int) -> bytes:
        what = f"a read of register {address}"
        registers = self._ask(what, self._client.read_holding_registers, address, count=count)
        if len(registers) != count:
            raise DeviceError(f"answers {what} with {len(registers)} registers, not {count}.")
        return struct.pack(f">{count}H", *registers)

    def write(self, address: int, data: bytes, *, singly: bool) -> None:
        assert self.access.write, "a read-only device must never be written to"
        what, values = f"a write of register {address}", struct.unpack(f">{len(data) // 2}H", data)
        if not singly:
            self._ask(what, self._client.write_registers, address, list(values))
            return
        for at, value in enumerate(values, address):
            self._ask(what, self._client.write_register, at, value)

    def close(self) -> None:
        with self._line.turn:
            self._client.close()

    def _ask(self, what: str, request: Callable[..., Any], *values: Any, **more: int) -> list[int]:
        with self._line.turn:
            if not self._client.connected:
                self._client.socket = self._open()
            try:
                answer = request(*values, device_id=self.access.unit, **more)
            except (ConnectionException, OSError):
                self.close()
                raise CutError(_CUT) from None
            except ModbusException:
                # A late answer must not pass for that to the next request.
                self.close()
                raise NoAnswerError(
                    f"gives no Modbus answer within the timeout of {self.access.timeout:g} s. It "
                    f"may be busy, or serve another client. {UNIT_HINT}"
                ) from None
        if answer.isError():
            raise RefusalError(answer.exception_code, what)
        return list(answer.registers)

    def _open(self) -> socket.socket:
        """pymodbus would do this too, but keeps the cause of a failure to itself."""
        access = self.access
        try:
            return socket.create_connection((access.host, access.port), access.timeout)
        except ConnectionRefusedError:
            raise LostError(
                "refused the connection. Check the port, that Modbus TCP is switched on, and that "
                "no other client is connected."
            ) from None
        except TimeoutError:
            raise LostError(
                f"takes no connection within the timeout of {access.timeout:g} s. Check that it "
                "is on, and its address."
            ) from None
        except (OSError, UnicodeError) as error:
            cause = getattr(error, "strerror", None) or error
            raise LostError(f"cannot be reached: {cause}. Check its address.") from None
