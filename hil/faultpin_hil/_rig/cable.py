"""A serial cable made of two pseudo-terminals."""

import os
import select
import threading
import tty
from pathlib import Path

_CHUNK_BYTES = 2**16


class Cable:
    """What is written to `adc_end` can be read from `box_end`. Both are links in `folder`, as udev would make them.

    Closing it unplugs both ends; a new cable in the same folder plugs them in again.
    """

    def __init__(self, folder: Path) -> None:
        self.adc_end, self.box_end = str(folder / "adc-end"), str(folder / "box-end")
        self._stop_signal, self._stop = os.pipe()
        self._descriptors = [self._stop_signal, self._stop]
        self._source, self._sink = self._terminal(self.adc_end), self._terminal(self.box_end)
        self._thread = threading.Thread(target=self._carry, name="cable", daemon=True)
        self._thread.start()

    def __enter__(self) -> "Cable":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        if self._descriptors:
            os.write(self._stop, b"x")
            self._thread.join()
            for end in (self.adc_end, self.box_end):
                Path(end).unlink(missing_ok=True)
        while self._descriptors:
            os.close(self._descriptors.pop())

    def _terminal(self, link: str) -> int:
        # The far side stays open here too, so that the terminal outlives the programs that use it.
        near, far = os.openpty()
        self._descriptors += [near, far]
        tty.setraw(far)
        os.set_blocking(near, False)
        Path(link).symlink_to(os.ttyname(far))
        return near

    def _carry(self) -> None:
        carried = b""
        while True:
            to_read, to_write = ([], [self._sink]) if carried else ([self._source], [])
            if self._stop_signal in select.select([self._stop_signal, *to_read], to_write, [])[0]:
                return
            try:
                carried = carried or os.read(self._source, _CHUNK_BYTES)
                carried = carried[os.write(self._sink, carried) :]
            except BlockingIOError:
                continue
