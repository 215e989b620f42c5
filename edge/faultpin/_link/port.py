"""The serial port, opened with pyserial and read in batches."""

import errno
import os
import select
import termios

import serial

from faultpin._errors import InputError

_MOST_BYTES_A_READ = 2**18
_CAUSES = {
    errno.ENOENT: "does not exist: is the ADC plugged in?",
    errno.EAGAIN: "is held by another process",
    errno.EBUSY: "is held by another process",
    errno.EACCES: "may not be opened by this user, who should be in the group dialout",
    None: "is not a serial port",
}


class PortError(InputError):
    """The port cannot be opened, or has failed."""


class _Serial(serial.Serial):
    def _reset_input_buffer(self) -> None:
        """pyserial would throw away what arrived before the port was opened, which may be a fault."""


class Port:
    """An open port, locked against other users of pyserial and flock."""

    def __init__(self, path: str, baud: int) -> None:
        self._path = path
        try:
            self._serial = _Serial(path, baud, exclusive=True)
        except OSError as error:
            cause = _CAUSES.get(error.errno) or f"cannot be opened: {os.strerror(error.errno or 0)}"
            raise PortError(path, cause) from error
        except (ValueError, OverflowError, termios.error) as error:
            raise PortError(path, f"cannot be set to {baud} baud: {error}") from error

    def __enter__(self) -> "Port":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def read(self, timeout_s: float) -> bytes:
        """All that has arrived. Waits for the first byte, and gives nothing if none comes in time."""
        descriptor = self._serial.fileno()
        chunks: list[bytes] = []
        size = 0
        while size < _MOST_BYTES_A_READ and select.select([descriptor], [], [], 0 if chunks else timeout_s)[0]:
            try:
                chunk = os.read(descriptor, _MOST_BYTES_A_READ)
            except OSError:
                chunk = b""
            if not chunk and not chunks:
                raise PortError(self._path, "was unplugged, or another process is reading it")
            if not chunk:
                break
            chunks.append(chunk)
            size += len(chunk)
        return b"".join(chunks)

    def write(self, data: bytes) -> None:
        """Waits for as long as the other end takes no more."""
        descriptor = self._serial.fileno()
        unwritten = memoryview(data)
        while unwritten:
            try:
                unwritten = unwritten[os.write(descriptor, unwritten) :]
            except BlockingIOError:
                select.select([], [descriptor], [])
            except OSError as error:
                raise PortError(self._path, f"cannot be written: {error.strerror}") from error

    def close(self) -> None:
        self._serial.close()
