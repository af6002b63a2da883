"""The function's end of the socket."""

from __future__ import annotations

import array
import mmap
import os
import socket
import time
import traceback
from typing import NoReturn

from . import _process, _wire
from ._tile import Function, as_reply

_REDIAL_SECONDS = 0.1


def serve(function: Function) -> NoReturn:
    """Answer the daemon at $ORBITD_SOCKET until SIGTERM, dialling again whenever it goes away.

    Call this once the function is warm. An exception in it fails that tile alone.
    """
    path = os.environ.get("ORBITD_SOCKET")
    if not path:
        raise SystemExit("ORBITD_SOCKET is not set: a function is started by the daemon")
    _process.exit_on_sigterm()
    while True:
        try:
            with socket.socket(socket.AF_UNIX) as daemon:
                daemon.settimeout(None)  # whatever default another library has set
                daemon.connect(path)
                _Session(daemon).run(function)
        except (ConnectionError, FileNotFoundError):
            time.sleep(_REDIAL_SECONDS)


class _Session:
    def __init__(self, daemon: socket.socket) -> None:
        self.daemon = daemon
        self.descriptors = array.array("i")

    def read(self, length: int) -> bytes:
        data = b""
        while len(data) < length:
            piece, control, _, _ = self.daemon.recvmsg(length - len(data), socket.CMSG_SPACE(4))
            for _, _, rights in control:
                self.descriptors.frombytes(rights)
            if not piece:
                raise ConnectionResetError("the daemon has gone")
            data += piece
        return data

    def greet(self) -> mmap.mmap:
        """Exchange hellos and map the tile store. It is unmapped when the last view of it goes."""
        try:
            self.daemon.sendall(_wire.encode({"protocol": _wire.PROTOCOL}))
            hello, _ = _wire.decode(self.read)
            if "error" in hello:
                raise SystemExit(f"the daemon refused: {hello['error']}")
            return mmap.mmap(self.descriptors[0], 0, access=mmap.ACCESS_READ)
        finally:
            for descriptor in self.descriptors:
                os.close(descriptor)

    def run(self, function: Function) -> NoReturn:
        store, threads = self.greet(), 0
        while True:
            request, masks = _wire.decode(self.read)
            try:
                tile = _wire.to_tile(request, masks, store)
                if tile.threads != threads:
                    threads = tile.threads
                    _process.limit_threads(threads)
                message = _wire.encode_reply(request, as_reply(function(tile)))
            except Exception as error:
                traceback.print_exc()
                message = _wire.encode({"id": request["id"], "error": _wire.describe(error)})
            self.daemon.sendall(message)
