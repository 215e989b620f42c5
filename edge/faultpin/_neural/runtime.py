"""One ONNX file, loaded."""

from pathlib import Path

import numpy as np

from faultpin._errors import InputError
from faultpin._phases import Array
from faultpin._text import read_bytes

_LIMIT_BYTES = 16 * 2**20


class OnnxModel:
    def __init__(self, path: Path, input_count: int, output_count: int) -> None:
        import onnxruntime  # takes 30 MiB, which commands that run no network need not pay

        options = onnxruntime.SessionOptions()
        # Its default is a thread for each core that spins between calls, which would keep an idle box busy.
        options.intra_op_num_threads = options.inter_op_num_threads = 1
        options.add_session_config_entry("session.intra_op.allow_spinning", "0")
        options.add_session_config_entry("session.inter_op.allow_spinning", "0")
        options.log_severity_level = 4
        graph = read_bytes(path, _LIMIT_BYTES)
        try:
            self._session = onnxruntime.InferenceSession(graph, options, providers=["CPUExecutionProvider"])
            trial = self(np.zeros((1, input_count), np.float32))
        except Exception as error:  # onnxruntime's errors share no other base
            raise InputError(path, f"is not a network that faultpin train wrote: {error}") from error
        if trial.shape != (1, output_count) or not np.isfinite(trial).all():
            raise InputError(path, f"is not a network that faultpin train wrote: it must give {output_count} numbers")

    def __call__(self, inputs: Array) -> Array:
        return self._session.run(None, {"inputs": inputs})[0].astype(float)
