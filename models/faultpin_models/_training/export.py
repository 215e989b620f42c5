"""Writes a perceptron, with the scaling of its inputs, as ONNX."""

import numpy as np

from faultpin._errors import import_extra
from faultpin._phases import Array
from faultpin_models._training.perceptron import INPUT_LIMIT, Perceptron

# The onnx package's own defaults are newer than released runtimes load.
_IR_VERSION = 8
_OPSET = 17


def to_onnx(network: Perceptron) -> bytes:
    onnx = import_extra("onnx", "train")
    steps: list[tuple[str, list[Array | float]]] = [
        ("Sub", [network.centres]),
        ("Mul", [network.gains]),
        ("Asinh", []),
        ("Clip", [-INPUT_LIMIT, INPUT_LIMIT]),
    ]
    for layer in network.layers:
        steps += [("Gemm", list(layer)), ("Tanh", [])]
    steps[-1] = ("Softmax" if network.softmax else "Identity", [])
    values = ["inputs", *(f"after_{number}" for number in range(1, len(steps))), "outputs"]
    nodes, constants = [], []
    for number, (operator, operands) in enumerate(steps):
        names = [f"constant_{number}_{k}" for k in range(len(operands))]
        constants += [
            onnx.numpy_helper.from_array(np.array(x, np.float32), n) for x, n in zip(operands, names, strict=True)
        ]
        nodes.append(onnx.helper.make_node(operator, [values[number], *names], [values[number + 1]]))
    inputs, outputs = (
        onnx.helper.make_tensor_value_info(name, onnx.TensorProto.FLOAT, ["events", width])
        for name, width in (("inputs", len(network.centres)), ("outputs", len(network.layers[-1][1])))
    )
    graph = onnx.helper.make_graph(nodes, "perceptron", [inputs], [outputs], constants)
    opsets = [onnx.helper.make_opsetid("", _OPSET)]
    model = onnx.helper.make_model(graph, producer_name="faultpin", ir_version=_IR_VERSION, opset_imports=opsets)
    onnx.checker.check_model(model)
    return model.SerializeToString()
