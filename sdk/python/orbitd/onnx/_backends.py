"""The libraries that can run a model."""

from __future__ import annotations

from typing import Any, Callable

import numpy as np
import numpy.typing as npt

from .._process import optional
from ._settings import Settings, SetupError

Floats = npt.NDArray[np.float32]
#: Takes the model's first input and gives its first output.
Model = Callable[[Floats], Floats]

_GPU_PROVIDERS = ("TensorrtExecutionProvider", "CUDAExecutionProvider")
_NO_GPU = "this is a GPU instance, but {} cannot use the GPU: install a CUDA build, or set ONNX_DEVICE=cpu"


def load(settings: Settings, threads: int) -> tuple[Model, str]:
    """Return the model and the name of what runs it."""
    if settings.backend != "opencv" and optional("onnxruntime"):
        return _onnxruntime(optional("onnxruntime"), settings, threads)
    if settings.backend != "onnxruntime" and optional("cv2"):
        return _opencv(optional("cv2"), settings, threads)
    raise SetupError(f"ONNX_BACKEND is {settings.backend}, but no such library is installed: "
                     "install onnxruntime or OpenCV")


def _onnxruntime(ort: Any, settings: Settings, threads: int) -> tuple[Model, str]:
    options = ort.SessionOptions()
    # Left alone it starts a thread for each of the host's cores, and they spend the quota while idle.
    options.intra_op_num_threads = threads
    options.inter_op_num_threads = 1
    options.add_session_config_entry("session.intra_op.allow_spinning", "0")
    providers = [p for p in _GPU_PROVIDERS if settings.gpu and p in ort.get_available_providers()]
    session = ort.InferenceSession(str(settings.model), options, [*providers, "CPUExecutionProvider"])
    provider = session.get_providers()[0]
    if settings.gpu and provider not in _GPU_PROVIDERS:  # it falls back with no more than a warning
        raise SetupError(_NO_GPU.format("onnxruntime"))
    first, wanted = session.get_inputs()[0], [session.get_outputs()[0].name]
    precision = np.float16 if first.type == "tensor(float16)" else np.float32

    def run(batch: Floats) -> Floats:
        return np.asarray(session.run(wanted, {first.name: batch.astype(precision)})[0], np.float32)

    return run, f"onnxruntime {ort.__version__} ({provider})"


def _opencv(cv2: Any, settings: Settings, threads: int) -> tuple[Model, str]:
    cv2.setNumThreads(threads)
    net = cv2.dnn.readNetFromONNX(str(settings.model))
    if settings.gpu:
        if cv2.cuda.getCudaEnabledDeviceCount() < 1:
            raise SetupError(_NO_GPU.format("OpenCV"))
        net.setPreferableBackend(cv2.dnn.DNN_BACKEND_CUDA)
        net.setPreferableTarget(cv2.dnn.DNN_TARGET_CUDA)
    first = net.getUnconnectedOutLayersNames()[0]

    def run(batch: Floats) -> Floats:
        net.setInput(batch)
        return np.asarray(net.forward(first), np.float32)

    return run, f"OpenCV {cv2.__version__} ({'CUDA' if settings.gpu else 'CPU'})"
